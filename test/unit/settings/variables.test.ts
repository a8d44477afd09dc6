import { describe, expect, test } from 'vitest'
import { resolveSettings, SETTING_NAMES, SettingError, variableOf } from '../../../src/settings/index.ts'
import { settingsFromVariables } from '../../../src/settings/variables.ts'

function read(variables, flags = {}) {
  const warnings: string[] = []
  const input = settingsFromVariables(variables, { flags, warn: (text) => warnings.push(text) })
  return { ...resolveSettings(input), warnings }
}

describe('API keys', () => {
  const keysIn = (value) => read({ FEVM_GATEWAY_API_KEYS: value }).apiKeys

  test.each([
    'k1,k2 # production key',
    'k1,k2\t#production key',
    'k1, k2, # production',
    '"k1,k2" # the "production" keys',
    '"k1,k2 # production"',
    '# wallets\nk1 # ours\n#k0\nk2',
    '"k1","k2"',
    "'k1', 'k2'",
    'k1,"k2"',
    '“k1”, “k2”',
    '["k1", "k2"]',
    `'["k1","k2"]'`,
    '[k1, k2]',
    'k1\r\nk2\r\n',
    '\ufeffk1,\u00a0k2',
  ])('%j is two keys', (value) => {
    expect(keysIn(value)).toEqual(['k1', 'k2'])
    expect(resolveSettings({ apiKeys: value }).apiKeys).toEqual(['k1', 'k2'])
  })

  test.each(['a/b+c==', 'a.b_c-d~e', 'secret'])('%j is a key as it stands', (key) => {
    expect([keysIn(key), keysIn(`${key},k2`), keysIn(`k1,${key}`)]).toEqual([[key], [key, 'k2'], ['k1', key]])
  })

  test.each([
    // systemd makes this of a quoted value and its comment.
    ['hunter2# production key', 'a key is made of'],
    ['hunter2#production key', 'a key is made of'],
    ['hunter2 ; v2', 'a key is made of'],
    ['hunter2 // v2', 'a key is made of'],
    ['hunter2 - v2', 'a key is made of'],
    ['hunter2 (v2)', 'a key is made of'],
    ['hunter2 production', 'a key is made of'],
    ['Bearer hunter2', 'a key is made of'],
    ['alice: hunter2', 'a key is made of'],
    ['hunter2, #old', 'a key is made of'],
    ['hunter2 hunter3', 'a key is made of'],
    ['$API_KEY', 'a key is made of'],
    [`hunter2,\${API_KEY}`, 'a key is made of'],
    ['undefined', 'a key is made of'],
    ['# none yet', 'empty'],
    ['[]', 'empty'],
    [',', 'empty'],
    ['"hunter2\nFEVM_GATEWAY_RATE_LIMIT=5', 'runs on into FEVM_GATEWAY_RATE_LIMIT'],
  ])('%j is refused, and not repeated', (value, cause) => {
    expect(() => keysIn(value)).toThrow(new RegExp(`^--api-keys.*${cause}`))
    expect(() => keysIn(value)).not.toThrow('hunter2')
  })
})

test('a comment is no part of any other value', () => {
  const settings = read({
    FEVM_GATEWAY_RATE_LIMIT: '6,000 # a minute',
    FEVM_GATEWAY_TOKEN: '"a #b" # from Lotus',
    FEVM_GATEWAY_REDIS: 'redis://:a#b@cache # shared',
    FEVM_GATEWAY_CORS_ORIGINS: 'https://a.example # not *',
    FEVM_GATEWAY_UPSTREAM: '[::1]:1234, [::1] # both',
    FEVM_GATEWAY_PORT: '# the default',
  })
  expect(settings).toMatchObject({
    rateLimit: 6000,
    token: 'a #b',
    redis: 'redis://:a#b@cache',
    corsOrigins: ['https://a.example'],
    upstream: ['[::1]:1234', '[::1]'],
    port: 8545,
  })
})

describe('names', () => {
  test.each(['\ufeff%', ' % '])('%j is read', (form) => {
    const name = form.replace('%', 'FEVM_GATEWAY_API_KEYS')
    expect(read({ [name]: 'k1', FEVM_GATEWAY_API_KEYS: '' })).toMatchObject({ apiKeys: ['k1'], warnings: [] })
    expect(read({ FEVM_GATEWAY_API_KEYS: 'k2', [name]: 'k1' }).apiKeys).toEqual(['k2'])
  })

  test.each([
    ['FEVM_GATEWAY_API_KYES', 'apiKeys'],
    ['FEVM_GATEWAY_API_KEY', 'apiKeys'],
    ['FEVM_GATEWAY_KEYS', 'apiKeys'],
    ['FEVM_GATEWAY_API_KEYS_FILE', 'apiKeys'],
    ['FEVM_GATEWAY_KEY_FILE', 'keysFile'],
    ['FEVM_GATEWAY_NAMED_KEY', 'namedKeys'],
    ['FEVM_GATEWAY_API_KEY_1', 'apiKeys'],
    ['FEVM_GATWAY_API_KEYS', 'apiKeys'],
    ['FVM_GATEWAY_API_KEYS', 'apiKeys'],
    ['fevm-gateway-api-keys', 'apiKeys'],
    ['FEVM_GATEWAY_ALLOWED_METHODS', 'allowMethods'],
    ['FEVM_GATEWAY_METHODS', 'allowMethods'],
    ['FEVM_GATEWAY_CORS', 'corsOrigins'],
    ['FEVM_GATEWAY_ALLOWED_ORIGINS', 'corsOrigins'],
    ['FEVM_GATEWAY_CORS_ALLOW_ORIGIN', 'corsOrigins'],
    ['FEVM_GATEWAY_CORS_ORGINS', 'corsOrigins'],
    ['FEVM_GATEWAY_RATELIMIT', 'rateLimit'],
    ['FEVM_GATEWAY_RATE_LIMIT_PER_MINUTE', 'rateLimit'],
  ])('%s stops the start unless %s is set', (name, meant) => {
    expect(() => read({ [name]: '1' })).toThrow(SettingError)
    expect(() => read({ [name]: '1' })).toThrow(`(${variableOf(meant)}): is not set, and ${name} is not a setting`)
    const warnings = [`${name} is not a setting, and is ignored; did you mean ${variableOf(meant)}?`]
    expect(read({ [name]: '1', [variableOf(meant)]: '2' }).warnings).toEqual(warnings)
    expect(read({ [name]: '1' }, { [meant]: '2' }).warnings).toEqual(warnings)
  })

  test.each([
    ['CACHEMB', 'CACHE_MB'],
    ['UPSTREAM_TIMEOUT', 'UPSTREAM_TIMEOUT_MS'],
    ['UPSTREAMS', 'UPSTREAM'],
    ['REDIS_URL', 'REDIS'],
    ['INDEX_RATES', 'INDEX_RATE'],
    ['TLS_KEY', undefined],
    ['UPSTREAM_API_KEY', undefined],
    ['VERSION', undefined],
  ])('%s gets a warning that suggests %s', (name, meant) => {
    const suggestion = meant ? `; did you mean FEVM_GATEWAY_${meant}?` : ''
    expect(read({ [`FEVM_GATEWAY_${name}`]: '1' }).warnings).toEqual([
      `FEVM_GATEWAY_${name} is not a setting, and is ignored${suggestion}`,
    ])
  })

  test('the remains of an env file in UTF-16 stop the start', () => {
    expect(() => read({ '\ufffd\ufffdF': '' })).toThrow('save it as UTF-8')
  })

  test.for(['ï»¿', 'export ', '\ufeff# Keys\n', '[gateway]\n', '# Keys', '#'])(
    'keys under a name that a broken env file has put %j before stop the start',
    (before) => {
      expect(() => read({ [`${before}FEVM_GATEWAY_API_KEYS`]: 'k1' })).toThrow(
        '…FEVM_GATEWAY_API_KEYS is not a setting',
      )
    },
  )

  test('every setting is suggested for its own name in lower case', () => {
    for (const name of SETTING_NAMES) {
      const warnings: string[] = []
      const variables = { [variableOf(name).toLowerCase()]: '1' }
      settingsFromVariables(variables, { flags: { [name]: '1' }, warn: (text) => warnings.push(text) })
      expect(warnings).toEqual([expect.stringContaining(`did you mean ${variableOf(name)}?`)])
    }
  })

  test("Kubernetes' variables for services of our name, and other programs', are passed over in silence", () => {
    const links = ['', '_REDIS', '_API', '_KEYS'].flatMap((service) => [
      [`FEVM_GATEWAY${service}_PORT`, 'tcp://127.0.0.1:80'],
      ...['SERVICE_HOST', 'SERVICE_PORT_HTTP', 'PORT_80_TCP_ADDR'].map((end) => [`FEVM_GATEWAY${service}_${end}`, '1']),
    ])
    const variables = { ...Object.fromEntries(links), API_KEYS: '1', FEVM_API_KEY: '1', GATEWAY_KEY: '1' }
    expect(read(variables)).toEqual(read({}))
  })
})
