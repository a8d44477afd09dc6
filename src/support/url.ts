/** A part of a URL with its escapes undone, or as it is if they are malformed. */
export function unescaped(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}
