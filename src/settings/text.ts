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

const PLACEHOLDER = /^(\$\{.*|\$\(.*|\$[A-Z]+(_[A-Z]+)*|%[A-Z_]+%|\{\{.*|<.*>|undefined|null)$/
const WORD = /^[A-Z]?[a-z]+$/
const REMARK = /^(#|;|\/\/|\(|\W+$)|[#;:)]$/

/** Why a list of keys cannot be taken as it stands. A remark or a placeholder in it would be a key that anyone can guess. */
export function problemWithKeys(list: string): string | undefined {
  const keys = itemsOf(list)
  if (keys.some((key) => PLACEHOLDER.test(key))) return 'holds a placeholder that was not filled in'
  const isProse = (words: string[]) =>
    words.length > 1 &&
    (words.some((word) => REMARK.test(word)) ||
      (words.some((word) => WORD.test(word)) && !words.every((word) => WORD.test(word) && !/^bearer$/i.test(word))))
  if (
    /\s#/.test(list) ||
    list
      .split(/[,\r\n]/)
      .map(itemsOf)
      .some(isProse)
  )
    return 'holds words that may be a remark; separate keys by commas alone, and put " # " before a comment'
  return undefined
}
