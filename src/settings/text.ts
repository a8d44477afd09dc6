// systemd, Docker, Node and shells each pass on another part of a line of an env file: its quotes, its comment, or both.

const QUOTED = `"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’`
const WHOLLY_QUOTED = new RegExp(`^(${QUOTED})\\s*(?:#.*)?$`)
const QUOTED_ITEM = new RegExp(`(?<=^|[\\s,])(?:${QUOTED})(?=$|[\\s,])`, 'g')
/** A # within a word, or before a lone word, is part of the value. So is one in a list such as `a, #b`. */
const COMMENT = /^#(?:\S*[^\s,])?[ \t]+\S.*|^#$|(?<![\s,])\s+#.*|\s+#(?:\s.*|$)/gm
/** The brackets of an IPv6 address are not an array's. */
const ARRAY = /^\[(?![\da-f.]*:[\da-f:.]*\])(\s*|.*["'\s,].*)\]$/is

const withoutComments = (text: string) => text.replace(COMMENT, '').trim()

/** A single value without its quotes and its comment. */
export const bareValue = (text: string): string =>
  WHOLLY_QUOTED.exec(text.trim())?.[1]?.slice(1, -1).trim() ?? withoutComments(text.trim())

/** A list without its brackets, quotes and comments. Commas or white space separate its items. */
export function bareList(text: string): string {
  const items = withoutComments(bareValue(text)).replace(ARRAY, '$1')
  return items.replace(QUOTED_ITEM, (item) => item.slice(1, -1))
}

export const itemsOf = (list: string): string[] => list.split(/[\s,]+/).filter(Boolean)

/** A bearer token as RFC 6750 has it. The two words are what a program writes for a value that it lacks. */
export const isKey = (text: string): boolean => /^[\w.~+/-]+=*$/.test(text) && !['undefined', 'null'].includes(text)

export const KEY_RULE = 'a key is made of letters, digits and - . _ ~ + /, with any = at its end'

/** A space separates no keys, since each word of a remark would then be a key that anyone can guess. */
export function problemWithKeys(list: string): string | undefined {
  const keys = list.split(/[,\r\n]/).flatMap((key) => key.trim() || [])
  return keys.every(isKey) ? undefined : `${KEY_RULE}; separate keys by commas, and put " # " before a comment`
}
