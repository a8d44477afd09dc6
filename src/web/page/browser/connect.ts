// The URLs to use, and adding the network to a wallet.

import { byId, fill, onClick, onSubmit } from './dom.ts'
import { apiKey, keyField, keyUse, rootUrl } from './gateway.ts'

declare global {
  interface Window {
    ethereum?: { request(call: { method: string; params: unknown[] }): Promise<unknown> }
  }
}

const HIDDEN_KEY = '••••••'

function urlOf({ path = '', scheme }: DOMStringMap, key = encodeURIComponent(apiKey())): string {
  const url = rootUrl + path + (keyUse ? `/${key || 'YOUR_KEY'}` : '')
  return scheme === 'ws' ? url.replace(/^http/, 'ws') : url
}

function showUrls() {
  for (const url of document.querySelectorAll<HTMLElement>('[data-path]'))
    url.textContent = urlOf(url.dataset, apiKey() && HIDDEN_KEY)
}

async function copy(id: string, button: HTMLElement) {
  const url = byId(id)
  try {
    await navigator.clipboard.writeText(urlOf(url.dataset))
    button.textContent = 'Copied'
  } catch {
    // Without HTTPS there is no clipboard, and a selection of the whole URL is what is left.
    url.textContent = urlOf(url.dataset)
    getSelection()?.selectAllChildren(url)
    button.addEventListener('blur', showUrls, { once: true })
    button.textContent = 'Selected'
  }
  setTimeout(() => button.replaceChildren('Copy'), 1500)
}

async function addToWallet() {
  const { chain } = byId('network').dataset
  if (!window.ethereum) throw new Error('No wallet was found in this browser.')
  if (!chain) throw new Error('The network is not known until a node answers.')
  if (keyUse && !apiKey()) throw new Error('Enter your API key first.')
  const params = [{ ...JSON.parse(chain), rpcUrls: [urlOf({ path: '/ethereum' })] }]
  await window.ethereum.request({ method: 'wallet_addEthereumChain', params })
  return 'The wallet has the network.'
}

export function startConnect(): void {
  showUrls()
  keyField?.addEventListener('input', showUrls)
  onClick('copy', copy)
  onSubmit('add', () => fill(byId('wallet'), addToWallet))
}
