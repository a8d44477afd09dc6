export const byId = <T extends HTMLElement = HTMLElement>(id: string): T => document.getElementById(id) as T

export type Content = Node | string | false | null | undefined

/** Text is only ever put in as text, so nothing that a user or a contract wrote becomes markup. */
export function h<Tag extends keyof HTMLElementTagNameMap>(tag: Tag, className: string, ...content: Content[]) {
  const element = document.createElement(tag)
  if (className) element.className = className
  element.append(...content.filter((part): part is Node | string => Boolean(part)))
  return element
}

/** A list of names and values. A row without a value is left out. */
export const facts = (rows: Record<string, Content>): HTMLElement =>
  h(
    'dl',
    'facts',
    ...Object.entries(rows).flatMap(([name, value]) => (value ? [h('dt', '', name), h('dd', '', value)] : [])),
  )

export const code = (text: string | null | undefined): Content => text && h('code', '', text)

const problem = (error: unknown): HTMLElement => h('p', 'problem', String((error as Error).message ?? error))

const latest = new Map<HTMLElement, symbol>()

/** Puts what `work` makes, or its failure, in an element. A slow answer never replaces that of a later question. */
export async function fill(output: HTMLElement, work: () => Promise<Content>): Promise<void> {
  const turn = Symbol()
  latest.set(output, turn)
  output.replaceChildren('…')
  const content = await work().catch(problem)
  if (latest.get(output) === turn) output.replaceChildren(content || '')
}

export function onSubmit(form: string, act: () => unknown): void {
  byId(form).addEventListener('submit', (event) => {
    event.preventDefault()
    act()
  })
}

/** For every button with a data attribute, also one that is added later. */
export function onClick(attribute: string, act: (value: string, button: HTMLElement) => unknown): void {
  document.addEventListener('click', ({ target }) => {
    const button = (target as Element).closest<HTMLElement>(`button[data-${attribute}]`)
    if (button) act(button.dataset[attribute] ?? '', button)
  })
}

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
