import assert from 'node:assert/strict'
import fc from 'fast-check'
import { readRecording } from '../../../src/cli/demo/recording.ts'
import { decodeContractState, decodeManifest, decodeSystemState } from '../../../src/codec/actor-state.ts'
import { fromHex, toHex } from '../../../src/codec/bytes.ts'
import { decodeKamtNode, lookUpSlot } from '../../../src/codec/kamt.ts'
import * as library from '../../../src/index.ts'
import { METHOD_GROUPS } from '../../../src/methods/index.ts'
import { replyTo } from '../../../src/rpc/reply.ts'
import { decodeBody, parseArguments, parseRequest } from '../../../src/rpc/request.ts'
import { RpcError } from '../../../src/support/index.ts'
import { exchanges, scenario } from '../recording.ts'
import { mutationOf } from './mutation.ts'

/** What `read` gives, or undefined if it refuses in the proper way. Any other throw is a finding. */
function attempt(Refusal, read) {
  try {
    return read()
  } catch (error) {
    if (!(error instanceof Refusal)) throw error
  }
}

const tryFormat = (read) => attempt(library.FormatError, read)
const methods = METHOD_GROUPS.flatMap((subject) => subject.methods)

function requests() {
  const calls = exchanges().map(({ method, params }, id) => ({
    jsonrpc: '2.0',
    id: id % 3 ? id : id / 7,
    method,
    params,
  }))
  const byMethod = Object.values(Object.fromEntries(calls.map((call, index) => [call.method + (index % 4), call])))
  const samples = [...byMethod, byMethod.slice(0, 3)]
    .map((request) => Buffer.from(JSON.stringify(request)))
    .filter(({ length }) => length < 2000)
  const anyParams = fc.record({
    id: fc.jsonValue(),
    method: fc.constantFrom(...methods.map(({ name }) => name)),
    params: fc.array(fc.jsonValue(), { maxLength: 3 }),
  })
  return fc.property(
    fc.oneof(
      mutationOf(samples),
      anyParams.map((call) => Buffer.from(JSON.stringify(call))),
    ),
    (bytes) => {
      const request = attempt(
        RpcError,
        () => parseRequest(bytes, { maxBodyBytes: 2000, maxBatch: 10, maxJsonDepth: 8 }).calls,
      )
      for (const [index, call] of [request ?? []].flat().entries()) {
        if (call.invalid) continue
        if (call.id !== undefined)
          assert.deepEqual(
            JSON.parse(replyTo(call.id, '1').join('')).id,
            [JSON.parse(decodeBody(bytes))].flat()[index].id,
          )
        const method = methods.find(({ name }) => name === call.method)
        if (method) attempt(RpcError, () => parseArguments(method, call.params))
      }
    },
  )
}

function rawTransactions() {
  const raws = [...Object.values(scenario.transactions), ...Object.values(scenario.refusals)].flatMap(
    ({ raw }) => raw ?? [],
  )
  return fc.property(mutationOf(raws.filter(({ length }) => length < 600).map(fromHex)), (raw) => {
    const tx = tryFormat(() => library.decodeTransaction(raw))
    if (!tx) return
    assert.equal(toHex(library.encodeTransaction(tx)), toHex(raw))
    const signed = tryFormat(() => library.transactionToMessage(tx))
    if (!signed) return
    const stored = library.decodeMessage(library.encodeMessage(signed))
    assert.deepEqual(library.messageToTransaction(stored, tx.chainId), tx)
  })
}

function addresses() {
  const texts = [
    'f00',
    't018446744073709551615',
    ...exchanges()
      .filter(({ method }) => method.endsWith('ToEthAddress'))
      .map(({ params }) => params[0]),
  ]
  const samples = texts.flatMap((text) => [Buffer.from(text), library.encodeAddress(library.parseAddress(text))])
  return fc.property(mutationOf(samples), (bytes) => {
    const text = Buffer.from(bytes).toString()
    const parsed = tryFormat(() => library.parseAddress(text))
    if (parsed) {
      assert.equal(
        library.formatAddress(parsed).slice(1),
        text
          .toLowerCase()
          .slice(1)
          .replace(/^([04])0+(?=\d)/, '$1'),
      )
      library.toEthereumAddress(text)
    }
    const decoded = tryFormat(() => library.decodeAddress(bytes))
    if (decoded) assert.equal(toHex(library.encodeAddress(decoded)), toHex(bytes))
  })
}

function stateBlocks() {
  const blocks = [
    ...readRecording(new URL('../../../recording/native.jsonl.br', import.meta.url))
      .get('Filecoin.ChainReadObj')
      .values(),
  ].map((answer) => Buffer.from(JSON.parse(`{${answer}}`).result, 'base64'))
  return fc.property(
    mutationOf(blocks.filter(({ length }) => length < 1500)),
    fc.bigInt(0n, 2n ** 256n - 1n),
    (bytes, slot) => {
      for (const decode of [
        decodeContractState,
        decodeSystemState,
        decodeManifest,
        library.decodeMessage,
        library.decodeTipsetKey,
      ])
        tryFormat(() => decode(bytes))
      const node = tryFormat(() => decodeKamtNode(bytes))
      if (!node) return
      // A node that is its own child: the lookup must still end.
      const value = tryFormat(() => {
        const lookup = lookUpSlot('root', slot)
        let step = lookup.next()
        while (!step.done) step = lookup.next(node)
        return step.value.value
      })
      assert.ok(value === undefined || (value >= 0n && value < 2n ** 256n))
    },
  )
}

export const TARGETS = { requests, rawTransactions, addresses, stateBlocks }
