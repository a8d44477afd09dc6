import { WebSocketProvider } from 'ethers'
import { createPublicClient, webSocket } from 'viem'
import { expect, onTestFinished, test, vi } from 'vitest'
import { word } from '../../../src/codec/bytes.ts'
import { useSocket } from '../../support/follow.ts'
import { useSyntheticNode } from '../../support/worker/synthetic.ts'
import { useWorkerOn } from '../../support/worker/worker.ts'

test("quiet subscribers are pinged, which viem and ethers ignore, and Lotus's channels are not", async () => {
  const { chain, url: upstream } = await useSyntheticNode()
  const url = (await useWorkerOn(upstream, { pingMs: 50 })).url.replace('http', 'ws')
  const [onError, onClose, viemHeads, ethersHeads] = [vi.fn(), vi.fn(), [], []]

  const viem = createPublicClient({ transport: webSocket(url, { reconnect: false }) })
  const viemSocket = await viem.transport.getRpcClient()
  onTestFinished(() => viemSocket.close())
  await viem.transport.subscribe({
    params: ['newHeads'],
    onData: ({ result }) => viemHeads.push(result?.number),
    onError,
  })
  const ethers = new WebSocketProvider(url)
  onTestFinished(() => ethers.destroy())
  await ethers.on('error', onError)
  await ethers.on('block', (number) => ethersHeads.push(number))

  const [plain, channel, unsubscribed] = [await useSocket(url), await useSocket(url), await useSocket(url)]
  await channel.ask('Filecoin.ChainNotify')
  const logs = await plain.subscribe('logs', {})
  const pings = [viemSocket.socket, ethers.websocket, plain.socket].map((socket) => {
    const seen = []
    socket.addEventListener('close', onClose)
    socket.addEventListener('message', ({ data }) => data.includes(`"subscription":"${word(0)}"`) && seen.push(data))
    return seen
  })
  await expect.poll(() => Math.min(...pings.map(({ length }) => length))).toBeGreaterThan(2)
  expect([logs(), unsubscribed.received]).toEqual([[], []])
  expect(channel.received.map(({ method }) => method)).toEqual([undefined, 'xrpc.ch.val'])

  const { height } = chain.head()
  chain.extend()
  await expect.poll(() => [viemHeads.map(Number), ethersHeads]).toEqual([[height], [height]])
  expect([onError.mock.calls, onClose.mock.calls]).toEqual([[], []])
})
