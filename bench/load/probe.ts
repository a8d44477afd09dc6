// Another client, which asks for eth_chainId again and again. Sent a gateway, it begins. Sent anything else, it tells
// its longest wait, and the most CPU time that the gateway's thread used during one, which a busy machine does not add to.

import { readFileSync } from 'node:fs'
import { Agent, request } from 'node:http'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { bodyOf } from '../client.ts'

const ADDRESS = '127.0.0.2'
const PAUSE_MS = 20
const agent = new Agent({ keepAlive: true, localAddress: ADDRESS })

async function time(url) {
  const startedAt = performance.now()
  const answer = await new Promise((resolve) =>
    request(url, { method: 'POST', agent, headers: { 'cf-connecting-ip': ADDRESS } }, (reply) => resolve(text(reply)))
      .on('error', () => resolve(''))
      .end(bodyOf('eth_chainId', [])),
  )
  return answer.includes('"result"') ? performance.now() - startedAt : Infinity
}

let isOn = false

function cpuMs(pid) {
  try {
    return Number(readFileSync(`/proc/${pid}/schedstat`, 'utf8').split(' ')[0]) / 1e6
  } catch {
    return 0
  }
}

async function watch({ url, pid }) {
  await time(url)
  process.send('ready')
  const longest = { waitMs: 0, busyMs: 0 }
  while (isOn) {
    const before = cpuMs(pid)
    longest.waitMs = Math.max(longest.waitMs, await time(url))
    longest.busyMs = Math.max(longest.busyMs, cpuMs(pid) - before)
    await sleep(PAUSE_MS)
  }
  process.send(longest)
}

process.on('message', (message) => {
  isOn = Boolean(message.url)
  if (isOn) watch(message)
})
process.on('disconnect', () => process.exit())
