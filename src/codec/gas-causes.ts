// The FVM's gas charges, grouped by what a contract's author can do about them.

export const GAS_CAUSES = ['storageWrite', 'storageRead', 'computation', 'hashing', 'calls', 'message'] as const
export type GasCause = (typeof GAS_CAUSES)[number]
export type GasByCause = Record<GasCause, number>

const CHARGES: Partial<Record<GasCause, string>> = {
  storageWrite: 'OnBlockLink OnActorSetRoot OnActorUpdate OnCreateActor OnDeleteActor',
  storageRead: 'OnBlockOpenBase OnBlockOpen OnBlockOpenPerByte',
  hashing: 'OnHashing OnRecoverSecpPublicKey OnVerifySignature',
  calls: 'OnMethodInvocation OnValueTransfer OnActorLookup OnReturnValue wasm_memory_init wasm_table_init',
  message: 'OnChainMessage OnChainReturnValue',
}

/** By the names in the FVM's traces. Any other charge is computation. */
export const CAUSE_OF_CHARGE: ReadonlyMap<string, GasCause> = new Map(
  GAS_CAUSES.flatMap((cause) => CHARGES[cause]?.split(' ').map((name) => [name, cause] as const) ?? []),
)

export const causeOf = (charge: string): GasCause => CAUSE_OF_CHARGE.get(charge) ?? 'computation'

export const noGas = (): GasByCause => ({
  storageWrite: 0,
  storageRead: 0,
  computation: 0,
  hashing: 0,
  calls: 0,
  message: 0,
})
