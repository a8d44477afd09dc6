/**
 * Bytes, text or numbers that a conversion cannot take. Every conversion throws this for bad input.
 *
 * @example
 * try { parseAddress('f9') } catch (error) { console.log(error instanceof FormatError) }
 */
export class FormatError extends Error {
  override name = 'FormatError'
}
