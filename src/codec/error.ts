/**
 * Bytes, text or numbers that a conversion cannot take. Every conversion throws this for bad input.
 *
 * @example
 * try { parseAddress('f9') } catch (error) { console.log(error instanceof FormatError) }
 */
export class FormatError extends Error {
  override name = 'FormatError'
}

/** A transaction that is well-formed RLP, but that Filecoin cannot take. */
export class UnfitTransactionError extends FormatError {
  readonly code: 'type' | 'accessList' | 'signature'

  constructor(code: UnfitTransactionError['code'], message: string) {
    super(message)
    this.code = code
  }
}
