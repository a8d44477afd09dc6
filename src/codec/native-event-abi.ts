// Apart from the encoder, so that importing the ABI loads no library.

const topic = <const Type, const Name>(type: Type, name: Name) => ({ type, name, indexed: true }) as const
const data = <const Type, const Name>(type: Type, name: Name) => ({ type, name, indexed: false }) as const
const event = <const Name, const Inputs>(name: Name, inputs: Inputs) => ({ type: 'event', name, inputs }) as const

const SECTOR = [topic('uint64', 'sector')] as const
/** A topic holds only the hash of a string, so the data repeats it. */
const SECTOR_CONTENT = [
  ...SECTOR,
  topic('string', 'indexedUnsealedCid'),
  data('string', 'unsealedCid'),
  data('string[]', 'pieceCids'),
  data('uint64[]', 'pieceSizes'),
] as const
/** These use up a log's topics, so any other indexed entry is in its data. */
const PARTIES = [topic('uint64', 'id'), topic('uint64', 'client'), topic('uint64', 'provider')] as const
const TERMS = [
  ...PARTIES,
  data('string', 'pieceCid'),
  data('uint64', 'pieceSize'),
  data('int64', 'termMin'),
  data('int64', 'termMax'),
] as const
const ALLOCATION = [...TERMS, data('int64', 'expiration')] as const
const CLAIM = [...TERMS, data('int64', 'termStart'), data('uint64', 'sector')] as const

const ENTRY = [
  { type: 'uint64', name: 'flags' },
  { type: 'string', name: 'key' },
  { type: 'uint64', name: 'codec' },
  { type: 'bytes', name: 'value' },
] as const

/**
 * The logs that built-in actors' events become with `--native-events`. Names are those of FIP-0083, in Solidity's case.
 * Parties are actor ids. `ActorEvent` carries any event that fits none of the others.
 */
export const nativeEventsAbi = [
  event('SectorPrecommitted', SECTOR),
  event('SectorActivated', SECTOR_CONTENT),
  event('SectorUpdated', SECTOR_CONTENT),
  event('SectorTerminated', SECTOR),
  event('DealPublished', PARTIES),
  event('DealActivated', PARTIES),
  event('DealTerminated', PARTIES),
  event('DealCompleted', PARTIES),
  event('VerifierBalance', [topic('uint64', 'verifier'), topic('uint64', 'client'), data('uint256', 'balance')]),
  event('Allocation', ALLOCATION),
  event('AllocationRemoved', ALLOCATION),
  event('Claim', CLAIM),
  event('ClaimUpdated', CLAIM),
  event('ClaimRemoved', CLAIM),
  event('ActorEvent', [topic('string', 'eventType'), { ...data('tuple[]', 'entries'), components: ENTRY }]),
] as const
