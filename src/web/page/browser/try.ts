// The method reference's try-it box.

import { byId, fill, h, onClick, onSubmit } from './dom.ts'
import { ask } from './gateway.ts'

const method = byId<HTMLSelectElement>('method')
const params = byId<HTMLTextAreaElement>('params')
const answer = byId('answer')

function readParams(): unknown {
  try {
    return JSON.parse(params.value.trim() || '[]')
  } catch {
    throw new Error('The parameters must be JSON, such as ["latest", false].')
  }
}

async function send() {
  await fill(answer, async () => {
    const { result, error } = await ask(method.value, readParams(), byId<HTMLSelectElement>('dialect').value)
    return h('span', error ? 'problem' : '', JSON.stringify(error ?? result, null, 2))
  })
  answer.scrollIntoView({ block: 'nearest' })
}

function showExample() {
  params.value = method.selectedOptions[0]?.dataset.example ?? '[]'
  void fill(answer, async () => '')
}

function choose(name: string) {
  method.value = name
  showExample()
  byId('try').scrollIntoView({ block: 'nearest' })
  params.focus({ preventScroll: true })
}

export function startTry(): void {
  showExample()
  method.addEventListener('change', showExample)
  onSubmit('try', send)
  onClick('method', choose)
  onClick('request', (text) => {
    const request = JSON.parse(text) as { method: string; params: unknown[] }
    choose(request.method)
    params.value = JSON.stringify(request.params)
    return send()
  })
}
