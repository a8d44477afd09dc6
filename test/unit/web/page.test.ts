import { once } from 'node:events'
import { createServer, request } from 'node:http'
import type { AddressInfo } from 'node:net'
import { type Browser, chromium, type Page } from 'playwright-core'
import { getAddress } from 'viem'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { maskId, toFilecoinAddress } from '../../../src/codec/address.ts'
import { listen } from '../../../src/node/server.ts'
import { resolveSettings } from '../../../src/settings/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { describeWith, findProgram } from '../../support/machine.ts'
import { document } from '../../support/openrpc.ts'
import { scenario } from '../../support/recording.ts'
import { startReplayNode } from '../../support/replay-node.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'
import { useWorker } from '../../support/worker/worker.ts'

const executablePath = findProgram(
  'chromium',
  'chromium-browser',
  'google-chrome',
  '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
  chromium.executablePath(),
)
const MARKUP = '"><img src=x onerror=alert(1)>'
const { address } = scenario.accounts.alice

/** The page also refreshes when it comes back into view, which spares a test the wait for its timer. */
const refresh = (page: Page) => page.evaluate('document.dispatchEvent(new Event("visibilitychange"))')

const textOf = (page: Page, selector: string) => expect.poll(() => page.textContent(selector))

async function lookUp(page: Page, text: string) {
  await page.fill('#query', text)
  await page.press('#query', 'Enter')
}

/** A reverse proxy that serves the gateway under /fevm. */
async function usePrefix(url: string) {
  const proxy = createServer((incoming, outgoing) => {
    const { url: path = '', method, headers } = incoming
    if (!path.startsWith('/fevm')) return void outgoing.writeHead(404).end()
    const passed = request(url + path.slice('/fevm'.length), { method, headers }, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode as number, answer.headers)),
    )
    incoming.pipe(passed.on('error', () => outgoing.destroy()))
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void proxy.close())
  return `http://127.0.0.1:${(proxy.address() as AddressInfo).port}/fevm`
}

describeWith('Chromium', Boolean(executablePath))('the status page', () => {
  let browser: Browser
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath })
  })
  afterAll(() => browser.close())

  /** Opens the page with a wallet that notes what it is asked. */
  async function open(url: string, { width = 1280, hasFakeClock = false } = {}) {
    const page = await browser.newPage({
      viewport: { width, height: 900 },
      permissions: ['clipboard-read', 'clipboard-write'],
    })
    onTestFinished(() => page.close())
    const [problems, requested, walletCalls]: unknown[][] = [[], [], []]
    page.on('pageerror', (error) => problems.push(error))
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()))
    page.on('request', (request) => requested.push(request.url()))
    if (hasFakeClock) await page.clock.install()
    await page.exposeFunction('askWallet', (call) => void walletCalls.push(call))
    await page.addInitScript('window.ethereum = { request: (call) => window.askWallet(call) }')
    const response = await page.goto(url)
    return { page, response, problems, requested, walletCalls }
  }

  test('shows the network, head, upstreams and URLs, keeps them current, and loads nothing from elsewhere', async () => {
    const gateway = await useGateway({ head: 30 })
    const { page, response, problems, requested, walletCalls } = await open(gateway.url, { hasFakeClock: true })
    expect(response?.headers()['content-security-policy']).toMatch(/^default-src 'none'; script-src 'sha256-[^' ]+';/)
    await textOf(page, '#status').toMatch(/chain id 31415926.*Latest block29.*Lag\d+ .*healthy 127\.0\.0\.1/s)
    await gateway.moveHead(scenario.blocks.head)
    await page.clock.fastForward(5000)
    await textOf(page, '#status').toContain('Latest block68')

    const urls = [gateway.ethereum.url, gateway.ethereum.url.replace('http', 'ws'), gateway.url]
    expect(await page.locator('[data-path]').allTextContents()).toEqual(urls)
    await page.click('[data-copy=url-1]')
    await expect.poll(() => page.evaluate('navigator.clipboard.readText()')).toBe(urls[1])

    await page.click('text=Add to MetaMask')
    const chain = {
      chainId: '0x1df5e76',
      rpcUrls: [gateway.ethereum.url],
      nativeCurrency: { symbol: 'tFIL', decimals: 18 },
    }
    await expect.poll(() => walletCalls).toMatchObject([{ method: 'wallet_addEthereumChain', params: [chain] }])
    await page.evaluate('delete window.ethereum')
    await page.click('text=Add to MetaMask')
    await textOf(page, '#wallet').toContain('No wallet')

    expect(problems).toEqual([])
    expect(requested.filter((url) => !String(url).startsWith(gateway.url))).toEqual([])
  })

  test("looks up addresses and transactions, and tries methods, at a phone's width", async () => {
    const gateway = await useGateway()
    const { page } = await open(gateway.url, { width: 360 })
    const { secp } = scenario.native
    const { multisigPays, transfer1559, inPool, revertString, revertPanic, revertCustom, outOfGas } =
      scenario.transactions
    const mistyped = getAddress(address).replace(/.$/, '3')
    const { hash: blockHash } = await gateway.call('eth_getBlockByNumber', 25, false)
    const { id } = await gateway.call('filecoin_describeAddress', address)
    for (const [from, to] of [
      [getAddress(address), toFilecoinAddress(address, 't')],
      [mistyped, 'Wrong checksum'],
      [` ${toFilecoinAddress(address, 'f')} `, address],
      [secp.address, maskId(BigInt(secp.id))],
      [id, address],
      [`f0${secp.id}`, secp.address],
      ['f099999999', 'No actor has this id yet'],
      [address.slice(0, -1), '39 digits'],
      ['hello', 'Enter a hash'],
      [blockHash, multisigPays.hash],
      ['1,000', 'no such block yet'],
      ['25', blockHash],
      [multisigPays.hash.slice(2), /^SucceededFee.*Who paid whomt01044 paid.*multisig Propose/],
      [transfer1559.cid.toUpperCase(), transfer1559.hash],
      [revertString.hash, /^Failed: execution reverted: [a-z ]+Fee/i],
      [revertPanic.hash, /^Failed: execution reverted: panic: [a-z]/],
      [revertCustom.hash, /^Failed: execution reverted: custom error 0x\w{8}Fee.*No FIL moved/],
      [outOfGas.hash, /^Failed: out of gas/],
      [inPool.hash, 'Pending'],
      [`0x${'ab'.repeat(32)}`, 'No block has this hash'],
    ]) {
      await lookUp(page, from)
      await textOf(page, '#found').toMatch(to)
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360)
    }

    expect(await page.locator('[data-method]').allTextContents()).toEqual(document.methods.map(({ name }) => name))
    await page.click('#try button')
    await textOf(page, '#answer').toContain('"number": "0x44"')
    for (const summary of await page.locator('summary').all()) await summary.click()
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360)

    await page.click('[data-method=eth_getBalance]')
    await page.click('#try button')
    await textOf(page, '#answer').toMatch(/^"0x[\da-f]+"$/)
    await page.fill('#params', '[')
    await page.click('#try button')
    await textOf(page, '#answer').toContain('JSON')
  })

  test('says so of a recording, and each thing that it offers to try works', async () => {
    const node = await startReplayNode()
    const server = await listen(resolveSettings({ demo: true, upstream: node.url, port: 0, logLevel: 'silent' }), {})
    onTestFinished(() => server.close().then(node.close))
    const { page, problems } = await open(server.url)
    await textOf(page, '#demo').toMatch(/recording.*--network calibration/s)
    const answers = [/"number": "0x10"/, /^"0x0+[1-9a-f][\da-f]*"$/, /"calls": \[/, /"methodName": "Propose"/]
    for (const [at, answer] of answers.entries()) {
      await page.locator('[data-request]').nth(at).click()
      await textOf(page, '#answer').toMatch(answer)
      await expect.poll(() => page.evaluate('answer.getBoundingClientRect().bottom')).toBeLessThanOrEqual(900)
    }
    await page.click('text=Where the gas went')
    await textOf(page, '#found').toMatch(/Storage written [\d,]+/)
    expect(await page.evaluate('found.getBoundingClientRect().top')).toBeLessThan(450)
    expect(await page.locator('.bar').count()).toBeGreaterThan(2)
    expect(problems).toEqual([])
  })

  test('a slow answer does not replace a later one, and the keyboard can follow a link in it', async () => {
    const { page } = await open((await useGateway()).url)
    const held = []
    await page.route('**/filecoin', (route) =>
      route.request().postData()?.includes('describeAddress') ? held.push(route) : route.continue(),
    )
    await lookUp(page, address)
    await lookUp(page, '25')
    await textOf(page, '#found').toMatch(/^Block 25/)
    await Promise.all([page.waitForEvent('requestfinished'), held[0].continue()])
    for (const key of ['Tab', 'Tab']) await page.keyboard.press(key)
    expect(await page.textContent('#found')).toMatch(/^Block 25/)
    await page.keyboard.press('Enter')
    await textOf(page, '#found').toMatch(/^Succeeded/)
  })

  test('calls nothing healthy while the node is slow or the gateway is frozen', async () => {
    let waiting: Promise<undefined> | undefined
    const { page } = await open((await useGateway({ node: { intercept: () => waiting } })).url)
    await textOf(page, '#status').toContain('healthy')
    let resume = () => {}
    waiting = new Promise((resolve) => (resume = () => resolve(undefined)))
    onTestFinished(() => resume())
    // The gateway reuses its last probe for a second.
    await expect
      .poll(() => refresh(page).then(() => page.textContent('#status')), { interval: 500 })
      .toMatch(/the node is slow to answer.*slow 127/s)
    resume()
    await page.route('**/status', () => {})
    await page.evaluate(
      '{ const timeout = AbortSignal.timeout; AbortSignal.timeout = (ms) => timeout.call(AbortSignal, ms / 50) }',
    )
    await refresh(page)
    await textOf(page, '#contact').toContain('does not answer')
    await textOf(page, '#status').toMatch(/unknown 127/)
  })

  test("keeps the node's text and the user's as text", async () => {
    const chain = createSyntheticChain()
    chain.methods.StateGetNetworkParams = () => ({ NetworkName: MARKUP, BlockDelaySecs: 30, Eip155ChainID: 7 })
    const gateway = await useGateway({ runtime: { fetch: createSyntheticNode(chain).fetch } })
    const { page, problems } = await open(gateway.url)
    await Promise.all([page.waitForResponse('**/status'), refresh(page)])
    await textOf(page, '#status').toContain(MARKUP)
    await page.fill('#params', JSON.stringify({ [MARKUP.slice(1)]: 1 }))
    await page.click('#try button')
    await textOf(page, '#answer').toContain(MARKUP.slice(1))
    expect([await page.locator('img').count(), problems]).toEqual([0, []])
  })

  test("works from the Worker's minified bundle", async () => {
    const worker = await useWorker()
    const { page, problems, walletCalls } = await open(worker.url)
    await lookUp(page, address)
    await textOf(page, '#found').toContain(toFilecoinAddress(address, 't'))
    await page.click('summary:has-text("Network")')
    await page.click('[data-method=eth_chainId]')
    await page.click('#try button')
    await textOf(page, '#answer').toBe('"0x1df5e76"')
    await page.click('[data-copy=url-0]')
    await expect.poll(() => page.evaluate('navigator.clipboard.readText()')).toBe(`${worker.url}/ethereum`)
    await Promise.all([page.waitForResponse('**/status'), refresh(page)])
    await page.click('text=Add to MetaMask')
    await expect.poll(() => walletCalls).toHaveLength(1)
    expect(problems).toEqual([])
  })

  test.each(['', '/', '/s3cret', '/ethereum', '/ethereum/', '/rpc/v1/s3cret'])(
    'works behind API keys, under a prefix, at /fevm%s',
    async (path) => {
      const root = await usePrefix((await useGateway({ settings: { apiKeys: 's3cret' } })).url)
      const { page, response } = await open(root + path)
      expect(await response?.text()).not.toContain('s3cret')
      if (!path.endsWith('/s3cret')) {
        await lookUp(page, address)
        await textOf(page, '#found').toBe('Enter your API key under Connect first.')
        await page.fill('#key', 'é/?')
        await page.click('[data-copy=url-0]')
        await expect.poll(() => page.evaluate('navigator.clipboard.readText()')).toBe(`${root}/ethereum/%C3%A9%2F%3F`)
        await lookUp(page, address)
        await textOf(page, '#found').toBe('The gateway does not know this API key.')
        await page.fill('#key', 's3cret')
      }
      await lookUp(page, address)
      await textOf(page, '#found').toContain(toFilecoinAddress(address, 't'))
      await textOf(page, '#url-0').toBe(`${root}/ethereum/••••••`)
      await textOf(page, '#status').toContain('healthy')
      expect(await page.innerText('body')).not.toContain('s3cret')
      expect(await page.getAttribute('#openrpc', 'href')).toBe(`${root}/openrpc.json`)
      expect((await fetch(`${root}/guess`)).status).toBe(404)
    },
  )
})
