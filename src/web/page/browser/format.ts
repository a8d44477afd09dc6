import { h } from './dom.ts'

export const formatNumber = (value: number | string): string => Number(value).toLocaleString('en-US')

/** Below this, an amount in FIL is a row of zeros. */
const LEAST_IN_FIL = 1_000_000

export function formatFil(attoFil: string): string {
  if (Number(attoFil) > 0 && Number(attoFil) < LEAST_IN_FIL) return `${formatNumber(attoFil)} attoFIL`
  const digits = String(BigInt(attoFil)).padStart(19, '0')
  const fraction = digits.slice(-18).replace(/0+$/, '')
  return `${formatNumber(digits.slice(0, -18))}${fraction && `.${fraction}`} FIL`
}

export const capitalize = (text: string): string => text.replace(/^./, (letter) => letter.toUpperCase())

/** A button that looks up an address, a hash or a block. */
export function link(query: string, text = query): HTMLElement {
  const button = h('button', 'link', text)
  button.type = 'button'
  button.dataset.query = query
  return button
}

/** The same with an address cut short. A masked id is shown as the id that it is. */
export function shortLink(address: string): HTMLElement {
  const id = /^0xff0{22}(.*)/.exec(address)?.[1]
  const prefix = document.getElementById('network')?.dataset.prefix || 'f'
  const button = link(address, id ? `${prefix}0${BigInt(`0x${id}`)}` : `${address.slice(0, 8)}…${address.slice(-4)}`)
  button.title = address
  return button
}
