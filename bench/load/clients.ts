// The client that makes the load. It keeps nothing of the answers but a count of each outcome.

import { once } from 'node:events'
import { request } from 'node:http'
import { WebSocket } from 'ws'

const START = '{"jsonrpc":"2.0","id":'
const OUTCOME = /^[^,]*,"(?:result|error":{"code":(-?\d+),"message":"([^":;(]{0,40}))/
const OUTCOME_BYTES = 120

export const batchOf = (calls) =>
  JSON.stringify(calls.map(([method, ...params], id) => ({ jsonrpc: '2.0', id, method, params })))

export function createClient(url) {
  const outcomes = new Map()
  const connections = new Set()
  /** The outcome of what was under way when the client hung up. */
  let ending
  const count = (outcome) => outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1)

  /** Counts the answers in some bytes, and gives the end of them that has to wait for more. */
  function tally(bytes, isLast = true) {
    const end = isLast ? bytes.length : Math.max(0, bytes.length - OUTCOME_BYTES)
    for (let at = bytes.indexOf(START); at >= 0 && at < end; at = bytes.indexOf(START, at + 1)) {
      const [, code, message] = OUTCOME.exec(bytes.toString('latin1', at + START.length, at + OUTCOME_BYTES)) ?? []
      count(code ? `${code} ${message.replace(/\d+/g, 'N').trim()}` : 'answered')
    }
    return bytes.subarray(end)
  }

  /** With `reads` false it resolves once the answer begins, and never takes any of it. */
  function post(body, reads = true) {
    return new Promise((resolve) => {
      const lost = () => resolve(void count(ending ?? 'dropped'))
      const sent = request(url, { method: 'POST', agent: false }, (response) => {
        let rest = Buffer.alloc(0)
        response.on('error', () => sent.emit('error'))
        if (!reads) return
        response.on('data', (chunk) => (rest = tally(Buffer.concat([rest, chunk]), false)))
        response.on('end', () =>
          resolve(
            void tally(rest),
            sent.removeAllListeners('error').on('error', () => {}),
          ),
        )
      })
      // workerd takes a plain close for a client that has only finished sending.
      connections.add(() => (sent.socket?.readyState === 'open' ? sent.socket.resetAndDestroy() : sent.destroy()))
      sent.once('error', lost).on('error', () => {})
      sent.end(body)
    })
  }

  /** `ask` sends messages, and resolves when as many have come back or the socket has closed. */
  async function connect() {
    // A mask of zeros saves a copy of each message. Compressing, which workerd agrees to, would take both cores here.
    const options = {
      skipUTF8Validation: true,
      maxPayload: 0,
      generateMask: (mask) => mask.fill(0),
      perMessageDeflate: false,
    }
    const socket = new WebSocket(url.replace('http', 'ws'), options)
    connections.add(() => socket.terminate())
    await once(socket, 'open')
    socket.on('error', () => {})
    const ask = (bodies) =>
      new Promise((resolve) => {
        let left = bodies.length
        socket.on('message', (data) => tally(data) && !--left && resolve())
        socket.on('close', (code) => left > 0 && resolve(void count(ending ?? `closed with ${code}`)))
        for (const body of bodies) socket.send(body)
      })
    return { ask, stopReading: () => socket.pause() }
  }

  function hangUp(outcome = 'unfinished') {
    ending = outcome
    for (const close of connections) close()
  }

  return { post, connect, hangUp, count, outcomes }
}
