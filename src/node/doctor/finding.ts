/** `fails` is for what clients will get errors from, `limited` for what works more slowly or in part. */
type Verdict = 'works' | 'limited' | 'fails'

export interface Finding {
  subject: string
  verdict: Verdict
  /** What was seen, and what follows from it. */
  detail?: string
  /** The exact thing to change. */
  remedy?: string
}

/** The findings on one upstream, or on Redis. */
export interface Section {
  name: string
  about?: string
  findings: Finding[]
}

/** A server's own words, made fit for a terminal. */
export const printable = (text: string): string => text.replace(/[\p{Cc}\p{Cf}]+/gu, ' ').slice(0, 200)
