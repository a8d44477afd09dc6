import type { Recording } from './recording.ts'
import type { Tipsets } from './tipsets.ts'
import {
  errorAnswer,
  type LotusActor,
  LotusError,
  type LotusKey,
  type LotusMessage,
  type Methods,
  result,
  stringify,
} from './wire.ts'

export interface RecordedActors {
  methods: Methods
  idOf(address: string): string
  /** Throws Lotus's error if there is none. */
  get(address: string, key: LotusKey): LotusActor
  /** What a message does, whatever its nonce, its gas and the spelling of its recipient. */
  describe(message: LotusMessage): string
}

export const isId = (address: string) => address[1] === '0'

/** Actors are recorded by id. This finds them by any of their addresses, under either network prefix. */
export function createRecordedActors(recording: Recording, tipsets: Tipsets): RecordedActors {
  const ids = new Map(
    ['StateAccountKey', 'StateLookupRobustAddress']
      .flatMap((method) => recording.all<[string], string>(method))
      .flatMap(({ params, value }) => (value ? [[value.slice(1), params[0]] as const] : [])),
  )
  const prefix = tipsets.last.Blocks[0].Miner.charAt(0)
  const spelled = (address: string) => prefix + address.slice(1)
  const idOf = (address: string) => ids.get(address.slice(1)) ?? spelled(address)
  const find = (address: string, key: LotusKey) =>
    recording.value<LotusActor>('StateGetActor', idOf(address), tipsets.at(key).Cids)

  function get(address: string, key: LotusKey) {
    const actor = find(address, key)
    if (actor) return actor
    const lookup = isId(address) ? '' : `resolution lookup failed (${address}): resolve address ${address}: `
    throw new LotusError(`${lookup}actor not found`)
  }

  const methods: Methods = {
    StateGetActor: (address: string, key: LotusKey) => result(get(address, key)),
    StateLookupID: (address: string, key: LotusKey) =>
      isId(address) || find(address, key) ? result(idOf(address)) : errorAnswer('actor not found', 11),
  }

  const describe = ({ From, To, Method, Params, Value }: LotusMessage) =>
    stringify([spelled(From), idOf(To), Method, Params || null, Value ?? '0'])

  return { methods, idOf, get, describe }
}
