// The little of the browser that the script uses. TypeScript's own DOM library would apply to all of the source.

export interface PageEvent {
  target: PageElement
  preventDefault(): void
}

export interface PageElement {
  textContent: string
  innerHTML: string
  value: string
  className: string
  dataset: Record<string, string | undefined>
  selectedOptions: PageElement[]
  addEventListener(type: string, listener: (event: PageEvent) => unknown): void
  scrollIntoView(options: { block: string }): void
  focus(options: { preventScroll: boolean }): void
}

export interface Browser {
  document: {
    body: PageElement
    hidden: boolean
    getElementById(id: string): PageElement | null
    querySelectorAll(selector: string): Iterable<PageElement>
  }
  location: { origin: string; pathname: string }
  navigator: { clipboard?: { writeText(text: string): Promise<void> } }
  getSelection(): { selectAllChildren(element: PageElement): void }
  ethereum?: { request(call: { method: string; params: unknown[] }): Promise<unknown> }
}
