// Bundles the status page's script and style into a module, so that no runtime has to read a file for them.

import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'

const folder = new URL('../src/web/page/', import.meta.url)

function bundle(name: string): string {
  const entryPoints = [fileURLToPath(new URL(`browser/${name}`, folder))]
  const { outputFiles } = buildSync({ entryPoints, bundle: true, minify: true, target: 'es2022', write: false })
  return outputFiles[0]?.text.trim() ?? ''
}

export const inlinedPage = (): string => `// Generated from browser/ by \`npm run build\` and \`npm run generate\`.

export const SCRIPT: string = ${JSON.stringify(bundle('main.ts'))}

export const STYLE: string = ${JSON.stringify(bundle('style.css') + bundle('lookup.css'))}
`

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [file, text] = [new URL('inlined.ts', folder), inlinedPage()]
  if (readFileSync(file, 'utf8') !== text) writeFileSync(file, text)
}
