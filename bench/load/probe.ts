// Another client, which asks for eth_chainId again and again. Sent a gateway, it begins. Sent anything else, it tells
// its longest wait, and the most CPU time that the gateway's thread used during one, which a busy machine does not add to.

import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { Agent, request } from 'node:http'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { ignore } from '../../src/support/index.ts'
import { bodyOf } from '../client.ts'

const ADDRESS = '127.0.0.2'
const PAUSE_MS = 20
const BODY = bodyOf('eth_chainId', [])
const headers = { 'cf-connecting-ip': ADDRESS }
const agent = new Agent({ keepAlive: true, localAddress: ADDRESS })

const overHttp = (url) => ({
  ask: () =>
    new Promise((resolve) =>
      request(url, { method: 'POST', agent, headers }, (reply) => resolve(text(reply)))
        .on('error', () => resolve(''))
        .end(BODY),
    ),
  close: ignore,
})

async function overSocket(url) {
  const socket = new WebSocket(url.replace('http', 'ws'), { localAddress: ADDRESS, headers })
  await once(socket, 'open')
  let answer = ignore
  socket.on('message', (data) => answer(String(data)))
  socket.on('error', ignore).on('close', () => answer(''))
  return {
    ask: () =>
      new Promise((resolve) => {
        answer = resolve
        socket.send(BODY, (error) => error && resolve(''))
      }),
    close: () => socket.terminate(),
  }
}

async function time({ ask }) {
  const startedAt = performance.now()
  return (await ask()).includes('"result"') ? performance.now() - startedAt : Infinity
}

let isOn = false

function cpuMs(pid) {
  try {
    return Number(readFileSync(`/proc/${pid}/schedstat`, 'utf8').split(' ')[0]) / 1e6
  } catch {
    return 0
  }
}

async function watch({ url, pid, usesSocket }) {
  const transports = [overHttp(url), ...(usesSocket ? [await overSocket(url)] : [])]
  await Promise.all(transports.map(time))
  process.send('ready')
  const longest = { waitMs: 0, busyMs: 0 }
  async function keepAsking(transport) {
    while (isOn) {
      const before = cpuMs(pid)
      const waitMs = await time(transport)
      longest.waitMs = Math.max(longest.waitMs, waitMs)
      longest.busyMs = Math.max(longest.busyMs, cpuMs(pid) - before)
      await sleep(PAUSE_MS)
    }
    transport.close()
  }
  await Promise.all(transports.map(keepAsking))
  process.send(longest)
}

process.on('message', (message) => {
  isOn = Boolean(message.url)
  if (isOn) watch(message)
})
process.on('disconnect', () => process.exit())
