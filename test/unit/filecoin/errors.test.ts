import { expect, test } from 'vitest'
import { toNodeError } from '../../../src/filecoin/errors.ts'

const FOREST = -32603

test.each([
  ['no-actor', 1, 'resolution lookup failed (t410f): resolve address t410f: actor not found'],
  ['no-actor', 11, 'actor not found'],
  ['no-actor', FOREST, 'Failed to lookup the id address f1abc'],
  [
    'missing',
    1,
    'load state tree: failed to load state tree bafy: failed to load hamt node: ipld: could not find bafy',
  ],
  ['missing', 1, 'address resolution: getting init actor: hamt find failed: ipld: could not find bafy'],
  ['missing', 1, 'bad tipset height: lookbacks of more than 24h0m0s are disallowed'],
  ['missing', FOREST, 'No state tree exists for the root bafy.'],
  ['missing', FOREST, "can't find object with cid=bafy"],
  ['missing', FOREST, 'load events amt: Cid (bafy) did not match any in database'],
  ['missing', FOREST, 'Key for header not found'],
  ['missing', FOREST, 'Entry not found in cbor store: cid=bafy, type=Header'],
  ['missing', FOREST, 'Invalid tipset: bafy2bzace'],
  ['missing', FOREST, 'Invalid tipset: no msg root with cid bafy at epoch 7 in block bafy'],
  ['missing', FOREST, 'Failed to load messages for tipset: Invalid tipset: bafy2bzace'],
  ['missing', FOREST, "Can't create a valid state tree from the given root. This error may indicate"],
  ['unsupported', -32075, 'Method disabled, reason: restricted by blockchain schema'],
  ['too-large', -32008, 'Response is too big'],
  ['unsupported', FOREST, 'Applying messages is not yet implemented.'],
  ['unavailable', -32009, 'Server is busy, try again later'],
  ['refused', FOREST, 'gas estimation failed'],
  ['unsupported', -32601, "method 'Filecoin.StateCompute' not found"],
  ['unsupported', 1, 'module disabled, enable with Events.EnableActorEventsAPI'],
  ['unsupported', -32001, 'unsupported method'],
  ['unsupported', 403, 'Forbidden'],
  ['forbidden', 1, "missing permission to invoke 'MpoolPush' (need 'write')"],
  ['unavailable', 1, 'server busy. rate: Wait(n=2) would exceed context deadline'],
  ['unavailable', -1111111, 'handler: websocket connection closed'],
  ['refused', 1, 'too many pending messages for actor'],
  ['refused', -32002, 'refusing explicit call due to state fork at epoch'],
  ['refused', 1, 'message execution failed (exit=[33], revert reason=[Error(actor not found; rate limit)])'],
  ['refused', 3, 'method not supported'],
])('%s: %d %s', (fault, code, message) => {
  const error = toNodeError('Method', { code, message })
  expect(error.fault).toBe(fault)
  expect(error.message).not.toContain(message)
})
