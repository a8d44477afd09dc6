// The native API: typed calls, batching and failover, and all that knows a node's wire shapes or error texts.
// Other folders import only this file.

export type { NativeArgs, NativeCall } from './api.ts'
export { endpointsOf, parseEndpoint, upstreamsOf } from './endpoint.ts'
export {
  absentOn,
  DEMO_ADVICE,
  estimateFailure,
  isBeyondLookback,
  isFault,
  type MempoolReason,
  mempoolRejection,
  NOT_RECORDED,
  NodeError,
  orNextRoute,
  QuotaError,
} from './errors.ts'
export type { HeadWatch } from './head.ts'
export { fevmEpochOf, NETWORKS } from './networks.ts'
export { createFilecoinNode, type FilecoinNode } from './node.ts'
export type { UpstreamStatus } from './pool.ts'
export * from './relayed-api.ts'
export { links, toWireMessage, WireSignedMessage } from './schemas.ts'
export {
  callMessage,
  computeMessages,
  computeTipset,
  type EntryFilter,
  traceReads,
  traceTipset,
} from './trace/reader.ts'
export type { EthereumTrace } from './trace/schemas.ts'
export type { BucketStatus } from './upstream/bucket.ts'
export { SHORT_WALK } from './upstream/height-lookups.ts'
export { identifyNode } from './upstream/index.ts'
export { describeQuota } from './upstream/quota.ts'
export { paramsText } from './upstream/relay.ts'
export { type NodeAnswer, readAnswer } from './upstream/reply.ts'
export { createTransport } from './upstream/transport.ts'
export { TransportError } from './upstream/transport-error.ts'
