/** Heights, both included. */
export type HeightRange = readonly [from: number, to: number]

/** The same heights as the fewest ranges, in order. */
export function union(ranges: readonly HeightRange[]): HeightRange[] {
  const merged: [number, number][] = []
  for (const [from, to] of ranges.toSorted(([a], [b]) => a - b)) {
    if (from > to) continue
    const last = merged.at(-1)
    if (last && from <= last[1] + 1) last[1] = Math.max(last[1], to)
    else merged.push([from, to])
  }
  return merged
}

/** The heights of `wanted` that are not in `held`. */
export function without(wanted: readonly HeightRange[], held: readonly HeightRange[]): HeightRange[] {
  let rest = union(wanted)
  for (const [first, last] of held) {
    const left: HeightRange[] = []
    for (const [from, to] of rest) {
      if (from < first) left.push([from, Math.min(to, first - 1)])
      if (to > last) left.push([Math.max(from, last + 1), to])
    }
    rest = left
  }
  return rest
}

export const sizeOf = (ranges: readonly HeightRange[]): number =>
  ranges.reduce((sum, [from, to]) => sum + to - from + 1, 0)

/** The heights that are in both. */
export const common = (a: readonly HeightRange[], b: readonly HeightRange[]): HeightRange[] => without(a, without(a, b))

export const includes = (ranges: readonly HeightRange[], height: number): boolean =>
  ranges.some(([from, to]) => from <= height && height <= to)

export const describeRanges = (ranges: readonly HeightRange[]): string =>
  ranges
    .slice(-3)
    .map(([from, to]) => `${from} to ${to}`)
    .join(', ') + (ranges.length > 3 ? ` and ${ranges.length - 3} older ranges` : '')

/** The height of some ranges that has `count` before it. */
export function heightAfter(count: number, ranges: readonly HeightRange[]): number | undefined {
  for (const [from, to] of ranges) {
    if (from + count <= to) return from + count
    count -= to - from + 1
  }
  return undefined
}
