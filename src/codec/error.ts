/** Bytes or text that are not what they claim to be. */
export class FormatError extends Error {
  override name = 'FormatError'
}
