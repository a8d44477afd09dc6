import fc from 'fast-check'
import { expect, test } from 'vitest'
import { type HeightRange, sizeOf, union, without } from '../../../src/indexer/ranges.ts'
import { span } from '../../../src/support/index.ts'

const ranges = fc.array(fc.tuple(fc.nat(40), fc.nat(8)).map(([from, width]): HeightRange => [from, from + width]))
const heightsOf = (list: HeightRange[]) => list.flatMap(([from, to]) => span(from, to))

test('ranges behave as sets of heights', () => {
  fc.assert(
    fc.property(ranges, ranges, (wanted, held) => {
      const left = span(0, 48).filter(
        (height) => heightsOf(wanted).includes(height) && !heightsOf(held).includes(height),
      )
      expect(heightsOf(without(wanted, held))).toEqual(left)
      expect(sizeOf(union(wanted))).toBe(new Set(heightsOf(wanted)).size)
    }),
  )
})
