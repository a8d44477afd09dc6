/** `fails` is for what clients will get errors from, `limited` for what works more slowly or in part. */
type Verdict = 'works' | 'limited' | 'fails'

export interface Finding {
  subject: string
  verdict: Verdict
  /** What was seen, and what follows from it. */
  detail?: string
  /** The exact thing to change. */
  remedy?: string
}

/** The findings on one upstream, or on Redis. */
export interface Section {
  name: string
  about?: string
  findings: Finding[]
}

/** A server's own words, made fit for a terminal. */
export const printable = (text: string): string => text.replace(/[\p{Cc}\p{Cf}]+/gu, ' ').slice(0, 200)

const lotusSetting = (name: string, value: string) =>
  `${name} = ${value} (or LOTUS_${name.replaceAll('.', '_').toUpperCase()}=${value.replaceAll('"', '')})`

const inConfig = (...settings: string[]) => `In Lotus's config.toml set ${settings.join(' and ')}, and restart it.`

const BACKFILL = 'lotus index validate-backfill --from NEWEST --to OLDEST'
const INDEXER = lotusSetting('ChainIndexer.EnableIndexer', 'true')

/** What to change, by what is wrong. Lotus refuses to start with either of its event APIs on and its indexer off. */
export const REMEDY = {
  reach:
    'Start the node, or name another with --upstream URL. Lotus listens at API.ListenAddress, Forest at --rpc-address.',
  token: 'Make a token with `lotus auth create-token --perm write` and pass it as --token TOKEN.',
  refusedToken:
    'Use a token that this very node made (`lotus auth create-token --perm write`), or none: Lotus lets anyone read.',
  barred: "Check the provider's key in the URL or in --token, and that it allows this machine's address.",
  redirect:
    'Give the URL that it redirects to; `curl -i URL` shows it. Redirects are not followed, to protect the token.',
  wrongPath: "Give the URL of a Filecoin node's native API. It ends in /rpc/v1 on Lotus, Forest and most providers.",
  plainPort: 'Write http:// in place of https://, or give the port that has TLS.',
  tlsPort: 'Write https:// in place of http://.',
  broken: "If that port has TLS, write https:// in place of http://. Otherwise check that it is the node's API port.",
  certificateName: 'Name the node by a host name that its certificate lists.',
  certificate:
    "Renew the certificate if it has expired. For a private authority, set NODE_EXTRA_CA_CERTS to that one's file.",
  network: 'Check the spelling of the host, and that no firewall is in the way.',
  otherChain: 'Take this --upstream out, or name the chain that you mean with --network.',
  sync: 'Wait for it to catch up: `lotus sync wait`, or `forest-cli sync wait`.',
  events: `${inConfig(INDEXER)} It stores events from then on; \`${BACKFILL}\` adds earlier ones.`,
  eventSearch: inConfig(lotusSetting('Events.EnableActorEventsAPI', 'true'), INDEXER),
  eventIndex: `Fill the node's index with \`${BACKFILL}\`.`,
  fullNode: 'Add a Lotus or Forest node itself as an --upstream; lotus-gateway and most providers leave this out.',
  fvm: 'Upgrade fevm-gateway, or add an --upstream that serves StateCall and ChainReadObj.',
  lotusNode: 'Add a Lotus node itself as an --upstream; only its StateCompute runs a message in a given block.',
  notify: "Let WebSocket upgrades through to the node's /rpc/v1.",
  lookback: 'Raise --api-max-lookback on lotus-gateway, or add a node that keeps more as an --upstream.',
  pruning: `${inConfig(lotusSetting('Chainstore.Splitstore.ColdStoreType', '"universal"'))} That keeps history from then on. For what is gone, add an archive node as an --upstream.`,
  forestPruning: 'Raise FOREST_SNAPSHOT_GC_KEEP_STATE_TREE_EPOCHS, or add an archive node as an --upstream.',
  oldHashes: 'Raise --index-window, or keep an index of all history with --redis and `fevm-gateway index`.',
  quota: "For more, give the provider's --token or add a node of your own. A smaller --index-window fills sooner.",
  finality: 'Add a node that offers ChainGetFinalizedTipSet as an --upstream.',
}
