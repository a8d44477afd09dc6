// The names of the built-in actors' methods.

import { toBigInt } from './bytes.ts'
import { METHOD } from './fvm.ts'
import { blake } from './hash.ts'

/** By the manifest's name for an actor, from method 2 on. A dash is a number that was never used. */
const NUMBERED: Record<string, string> = {
  account: 'PubkeyAddress',
  cron: 'EpochTick',
  eam: 'Create Create2 CreateExternal',
  evm: 'Resurrect GetBytecode GetBytecodeHash GetStorageAt InvokeContractDelegate',
  init: 'Exec Exec4',
  multisig: 'Propose Approve Cancel AddSigner RemoveSigner SwapSigner ChangeNumApprovalsThreshold LockBalance',
  paymentchannel: 'UpdateChannelState Settle Collect',
  reward: 'AwardBlockReward ThisEpochReward UpdateNetworkKPI',
  storagemarket: `AddBalance WithdrawBalance PublishStorageDeals VerifyDealsForActivation BatchActivateDeals
    OnMinerSectorsTerminate ComputeDataCommitment CronTick`,
  storageminer: `ControlAddresses ChangeWorkerAddress ChangePeerID SubmitWindowedPoSt PreCommitSector ProveCommitSector
    ExtendSectorExpiration TerminateSectors DeclareFaults DeclareFaultsRecovered OnDeferredCronEvent CheckSectorProven
    ApplyRewards ReportConsensusFault WithdrawBalance InternalSectorSetupForPreseal ChangeMultiaddrs CompactPartitions
    CompactSectorNumbers ConfirmChangeWorkerAddress RepayDebt ChangeOwnerAddress DisputeWindowedPoSt PreCommitSectorBatch
    ProveCommitAggregate ProveReplicaUpdates PreCommitSectorBatch2 ProveReplicaUpdates2 ChangeBeneficiary GetBeneficiary
    ExtendSectorExpiration2 - ProveCommitSectors3 ProveReplicaUpdates3 ProveCommitSectorsNI UpgradeSectorQuality`,
  storagepower: `CreateMiner UpdateClaimedPower EnrollCronEvent CronTick UpdatePledgeTotal OnConsensusFault
    SubmitPoRepForBulkVerify CurrentTotalPower`,
  verifiedregistry: `AddVerifier RemoveVerifier AddVerifiedClient UseBytes RestoreBytes RemoveVerifiedClientDataCap
    RemoveExpiredAllocations ClaimAllocations GetClaims ExtendClaimTerms RemoveExpiredClaims`,
}

/** The FRC-42 methods that have no number of the older kind. */
const EXPORTED = `AuthenticateMessage Name Symbol Granularity TotalSupply Balance Allowance GetClaims
  GetBalance GetDealDataCommitment GetDealClient GetDealProvider GetDealLabel GetDealTerm GetDealTotalPrice
  GetDealClientCollateral GetDealProviderCollateral GetDealVerified GetDealActivation GetDealSector
  GetBeneficiary GetOwner IsControllingAddress GetSectorSize GetAvailableBalance GetVestingFunds GetPeerID GetMultiaddrs
  MaxTerminationFee InitialPledge GenerateSectorLocation ValidateSectorStatus GetNominalSectorExpiration
  NetworkRawPower MinerRawPower MinerCount MinerConsensusCount MinerPower
  Mint Destroy Transfer TransferFrom IncreaseAllowance DecreaseAllowance RevokeAllowance Burn BurnFrom
  Receive SettleDealPayments SectorContentChanged MarketNotifyDeal SetWeightRecords StepWeightRecords RegisterStream
  RemoveStream SetDistribution CancelPending SetShares ReplaceAddress Claim`

const namesIn = (list: string) => list.split(/\s+/)

/** FRC-42: the first four bytes of a name's hash that are not a reserved number. */
function exportedNumber(name: string): bigint {
  const hash = blake(new TextEncoder().encode(`1|${name}`), 64)
  const at = hash.findIndex((byte, at) => at % 4 === 0 && byte > 0)
  return toBigInt(hash.subarray(at, at + 4))
}

let exported: Map<bigint, string> | undefined

/** Such a number means the same to every actor, contracts included. */
function exportedName(method: bigint): string | undefined {
  exported ??= new Map(
    [EXPORTED, ...Object.values(NUMBERED)].flatMap(namesIn).map((name) => [exportedNumber(name), name]),
  )
  return exported.get(method)
}

/** `kind` is the manifest's name for the actor that is called, if there is one. */
export function methodName(kind: string | undefined, method: bigint): string | undefined {
  if (method === METHOD.send) return 'Send'
  if (method === METHOD.construct) return 'Constructor'
  if (method === METHOD.evm.invokeContract) return 'InvokeContract'
  const name = namesIn(NUMBERED[kind ?? ''] ?? '-')[Number(method) - 2] ?? exportedName(method)
  return name === '-' ? undefined : name
}
