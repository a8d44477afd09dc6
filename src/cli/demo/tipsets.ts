import type { Recording } from './recording.ts'
import {
  type HeadChange,
  type LotusCid,
  LotusError,
  type LotusKey,
  type LotusTipset,
  type Methods,
  result,
} from './wire.ts'

export interface Tipsets {
  methods: Methods
  /** The head of the recording. */
  last: LotusTipset
  head(): LotusTipset
  at(key: LotusKey): LotusTipset
  /** A tipset and its ancestors, newest first. */
  ancestry(tipset: LotusTipset): LotusTipset[]
  path(from: LotusTipset, to: LotusTipset): HeadChange[]
}

const FINALITY = 900

export const nameOf = (key: LotusCid[]) => key.map((cid) => cid['/']).join()

/** The recorded tree of tipsets, with its head at the last one unless `movedHead` gives another. */
export function createTipsets(recording: Recording, movedHead?: () => LotusTipset | undefined): Tipsets {
  const byName = new Map(recording.values<LotusTipset>('ChainGetTipSet').map((tipset) => [nameOf(tipset.Cids), tipset]))
  const last = byName.get(nameOf(recording.value<LotusTipset>('ChainHead')?.Cids ?? []))
  if (!last) throw new Error('the recording has no head')
  const head = () => movedHead?.() ?? last

  function at(key: LotusKey) {
    if (key && !Array.isArray(key)) throw new TypeError('a tipset key is a list')
    if (!key?.length) return head()
    const tipset = byName.get(nameOf(key))
    if (tipset) return tipset
    throw new LotusError(`get block ${key[0]?.['/']}: ipld: could not find ${key[0]?.['/']}`)
  }

  const ancestry = (tipset: LotusTipset): LotusTipset[] =>
    tipset.Height ? [tipset, ...ancestry(at(tipset.Blocks[0].Parents))] : [tipset]

  function path(from: LotusTipset, to: LotusTipset) {
    const [old, next] = [ancestry(from), ancestry(to)]
    const changes = (Type: HeadChange['Type'], branch: LotusTipset[], other: LotusTipset[]): HeadChange[] =>
      branch.filter((tipset) => !other.includes(tipset)).map((Val) => ({ Type, Val }))
    return [...changes('revert', old, next), ...changes('apply', next, old).reverse()]
  }

  function reaching(height: number, key: LotusKey) {
    const start = at(key)
    if (height < 0) throw new LotusError(`height ${height} is negative`)
    if (height <= start.Height) return ancestry(start)
    throw new LotusError(
      `looking for tipset with height greater than start point, req: ${height}, head: ${start.Height}`,
    )
  }

  const byHeight = (height: number, key: LotusKey) => result(reaching(height, key).find((t) => t.Height <= height))

  const methods: Methods = {
    ChainHead: () => result(head()),
    ChainGetTipSet: (key: LotusKey) => result(at(key)),
    ChainGetTipSetByHeight: byHeight,
    ChainGetTipSetAfterHeight: (height: number, key: LotusKey) =>
      result(reaching(height, key).findLast((tipset) => tipset.Height >= height)),
    ChainGetFinalizedTipSet: () => byHeight(head().Height - FINALITY, null),
    ChainGetPath: (from: LotusKey, to: LotusKey) => result(path(at(from), at(to))),
  }

  return { methods, last, at, ancestry, path, head }
}
