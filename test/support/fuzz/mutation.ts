import fc from 'fast-check'

const edit = fc.record({
  kind: fc.constantFrom('overwrite', 'insert', 'remove', 'cut', 'repeat'),
  at: fc.double({ min: 0, max: 1, noNaN: true }),
  spread: fc.nat(),
  bytes: fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 4 }),
    fc.string({ minLength: 1, maxLength: 3 }).map((text) => Buffer.from(text)),
    fc.constantFrom(0, 1, 0x7f, 0x80, 0x81, 0xb8, 0xc0, 0xf6, 0xf8, 0xff).map((byte) => Uint8Array.of(byte)),
  ),
})

function apply(input, { kind, at, spread, bytes }) {
  // Half the edits fall anywhere, and half near the ends, where headers and checksums are.
  const position = spread % 2 ? spread % (input.length + 1) : Math.floor(at * input.length)
  const [before, after] = [input.subarray(0, position), input.subarray(position)]
  const pieces = {
    overwrite: [before, bytes, after.subarray(bytes.length)],
    insert: [before, bytes, after],
    remove: [before, after.subarray(bytes.length)],
    cut: [before],
    repeat: [before, after.subarray(0, bytes[0]), after],
  }[kind]
  return new Uint8Array(Buffer.concat(pieces))
}

/** One of the samples with a few random edits. */
export const mutationOf = (samples) =>
  fc
    .tuple(fc.nat(samples.length - 1), fc.array(edit, { minLength: 1, maxLength: 4 }))
    .map(([sample, edits]) => edits.reduce(apply, samples[sample]))
