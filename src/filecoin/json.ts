// These are JSON numbers of up to 64 bits, which JSON.parse would round. They travel through it as text.
// The patterns cannot match inside a string, where every quote is escaped.
const WIDE_NUMBER = /"(Method|Nonce|GasLimit)":\s*(\d{16,})/g
const NUMBER_AS_TEXT = /"(Method|Nonce|GasLimit)":"(\d+)"/g

export const parseWire = (text: string): unknown => JSON.parse(text.replace(WIDE_NUMBER, '"$1":"$2"'))

export const stringifyWire = (value: unknown): string => JSON.stringify(value).replace(NUMBER_AS_TEXT, '"$1":$2')
