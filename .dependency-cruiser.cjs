/** Lowest first. Each may import only those before it: see docs/architecture.md. */
const LAYERS = `
  codec support settings limits filecoin store chain indexer evm fvm calls traces sending follow methods rpc web
  app node cli worker
`
  .trim()
  .split(/\s+/)

const within = (layers) => `^src/(${layers.join('|')})(/|\\.ts$)`
const rule = (name, from, to) => ({ name, severity: 'error', from, to })

module.exports = {
  forbidden: [
    ...LAYERS.slice(0, -1).map((layer, at) =>
      rule(`${layer}-imports-a-higher-layer`, { path: within([layer]) }, { path: within(LAYERS.slice(at + 1)) }),
    ),
    rule('support-imports-codec', { path: within(['support']) }, { path: within(['codec']) }),
    rule('worker-imports-node', { path: within(['worker']) }, { path: within(['node', 'cli']) }),
    rule(
      'library-imports-a-runtime',
      { path: within(['index', 'client']) },
      { path: within(['node', 'cli', 'worker']) },
    ),
    rule(
      'filecoin-is-used-past-its-index',
      { pathNot: within(['filecoin']) },
      { path: '^src/filecoin/(?!index\\.ts$)' },
    ),
  ],
  options: { parser: 'swc', includeOnly: '^src/' },
}
