import { readFileSync } from 'node:fs'
import { openrpcDocument } from '@open-rpc/meta-schema'
import { Ajv } from 'ajv'
import { expect, test } from 'vitest'
import { fileOf, generatedFiles } from '../../../scripts/generated.ts'
import { useGateway } from '../../support/gateway.ts'
import { departures, document } from '../../support/openrpc.ts'

/** The meta-schema refers to a published copy of JSON Schema's draft 7, which Ajv has under its own address. */
function compileMetaSchema() {
  const text = JSON.stringify(openrpcDocument)
    .replace(
      /https:\/\/meta\.json-schema\.tools\/#\/definitions\/JSONSchemaObject/g,
      'http://json-schema.org/draft-07/schema#',
    )
    .replace(/https:\/\/meta\.json-schema\.tools\/?/g, 'http://json-schema.org/draft-07/schema')
  return new Ajv({ strict: false, validateFormats: false }).compile(JSON.parse(text))
}

test('the document is valid against the OpenRPC meta-schema', () => {
  const validate = compileMetaSchema()
  validate(document)
  expect(validate.errors).toBeNull()
  const [method] = document.methods
  expect(
    validate({ ...document, methods: [{ ...method, result: { name: 'result', schema: { type: 'text' } } }] }),
  ).toBe(false)
})

test('it keeps the rules that the meta-schema cannot state', () => {
  const names = document.methods.flatMap((method) => [method.name, ...(method['x-aliases'] ?? [])])
  expect(names).toEqual([...new Set(names)])
  const misordered = document.methods.filter(({ params }) =>
    params.some(({ required }, at) => required && params[at - 1]?.required === false),
  )
  expect(misordered.map(({ name }) => name)).toEqual([])
  const references = new Set(JSON.stringify(document).match(/(?<="\$ref":")[^"]+/g))
  expect(references).toEqual(
    new Set(Object.keys(document.components.schemas).map((id) => `#/components/schemas/${id}`)),
  )
})

test('its schemas tell wrong from right', () => {
  expect(departures('eth_getBalance', [`0x${'11'.repeat(20)}`, 'latest'], '0x1')).toEqual([])
  expect(departures('eth_getBalance', ['0x11', 'newest'], '0x01')).toHaveLength(3)
})

test('the document and the tables in the docs are up to date', () => {
  const stale = Object.entries(generatedFiles()).filter(([path, text]) => readFileSync(fileOf(path), 'utf8') !== text)
  expect(
    stale.map(([path]) => path),
    'stale; run `npm run generate`',
  ).toEqual([])
})

test('it is served at /openrpc.json and by rpc.discover', async () => {
  const gateway = await useGateway()
  expect(await (await fetch(`${gateway.url}/openrpc.json`)).json()).toEqual(document)
  expect(await gateway.call('rpc.discover')).toEqual(document)
})
