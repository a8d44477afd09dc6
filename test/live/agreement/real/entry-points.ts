import { concat, type Hex, numberToHex, parseEther, zeroAddress } from 'viem'
import { artifact, invoke } from '../contracts.ts'
import { type Case, load, newAddress, type Setting, type Suite } from './case.ts'

/** Filecoin's gas, which is what an EntryPoint counts and offers here. */
const GAS = { verification: 200_000_000n, call: 100_000_000n, before: 5_000_000n }
const FEE = 1000n

const pair = (high: bigint, low: bigint) => numberToHex((high << 128n) | low, { size: 32 })

const GAS_FIELDS = {
  6: { callGasLimit: GAS.call, verificationGasLimit: GAS.verification, maxFeePerGas: FEE, maxPriorityFeePerGas: FEE },
  7: { accountGasLimits: pair(GAS.verification, GAS.call), gasFees: pair(FEE, FEE) },
}

async function deployVersion({ owner, account, deploy, send, settle, read }: Setting, version: 6 | 7) {
  const built = (name: string) => artifact(`entry-point-${version}/artifacts/${name}`)
  const entryPoint = await deploy(built('EntryPoint'))
  const factory = await deploy(built('SimpleAccountFactory'), entryPoint.address)
  await settle()

  /** An account that has a deposit and does not exist yet. */
  async function prepareAccount() {
    const salt = BigInt(newAddress())
    const address = (await read(factory, 'getAddress', owner, salt)) as Hex
    await send({ ...invoke(entryPoint, 'depositTo', address), value: parseEther('0.01') })
    await send({ to: address, value: 1000n })
    return { address, abi: built('SimpleAccount').abi, creation: invoke(factory, 'createAccount', owner, salt) }
  }

  const wallet = await prepareAccount()
  await send(wallet.creation)
  await settle()

  async function operation(from: typeof wallet, { initCode = '0x', value = 1n } = {}) {
    const unsigned = {
      sender: from.address,
      // A key of its own, so that no operation waits for another.
      nonce: BigInt(newAddress()) << 64n,
      initCode,
      callData: invoke(from, 'execute', newAddress(), value, '0x').data,
      preVerificationGas: GAS.before,
      ...GAS_FIELDS[version],
      paymasterAndData: '0x',
      signature: '0x',
    }
    const raw = (await read(entryPoint, 'getUserOpHash', unsigned)) as Hex
    return { ...unsigned, signature: await account.signMessage({ message: { raw } }) }
  }

  const handle = (...operations: object[]) => ({ from: owner, ...invoke(entryPoint, 'handleOps', operations, owner) })

  /** 0.6 answers by reverting. 0.7 has its simulations in another contract, which a bundler puts in by override. */
  function simulations(op: object): Case[] {
    const simulator = version === 6 ? entryPoint : { ...entryPoint, ...built('EntryPointSimulations') }
    const ending =
      version === 6
        ? { ends: 'reverted', showsGas: true }
        : {
            overrides: {
              [entryPoint.address]: {
                code: load('entry-point-7/artifacts/EntryPointSimulations.json').deployedBytecode,
              },
            },
          }
    return [
      { name: 'simulateValidation', request: invoke(simulator, 'simulateValidation', op), ...ending },
      { name: 'simulateHandleOp', request: invoke(simulator, 'simulateHandleOp', op, zeroAddress, '0x'), ...ending },
    ]
  }

  return async (): Promise<Case[]> => {
    const fresh = await prepareAccount()
    await settle()
    const initCode = concat([fresh.creation.to, fresh.creation.data])
    const cases = [
      { name: 'handleOps', request: handle(await operation(wallet)), send: true },
      { name: 'handleOps of two', request: handle(await operation(wallet), await operation(wallet)), send: true },
      { name: 'handleOps that creates its account', request: handle(await operation(fresh, { initCode })), send: true },
      {
        name: 'handleOps whose call fails',
        request: handle(await operation(wallet, { value: parseEther('1') })),
        send: true,
      },
      {
        name: 'handleOps with a wrong signature',
        request: handle({ ...(await operation(wallet)), preVerificationGas: 1n }),
        ends: 'reverted',
      },
      { name: 'getSenderAddress', request: invoke(entryPoint, 'getSenderAddress', initCode), ends: 'reverted' },
      { name: 'getNonce', request: invoke(entryPoint, 'getNonce', wallet.address, 0n) },
      ...simulations(await operation(wallet)),
    ]
    return cases.map((subject) => ({ ...subject, name: `EntryPoint 0.${version}'s ${subject.name}` }))
  }
}

const suite: Suite = async (setting) => {
  const [six, seven] = [await deployVersion(setting, 6), await deployVersion(setting, 7)]
  return async () => [...(await six()), ...(await seven())]
}

export default suite
