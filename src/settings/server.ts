import { DIALECTS } from '../codec/dialect.ts'
import { choice, integer, text, toggle } from './setting.ts'

export const serverSettings = {
  demo: toggle('Serve a recorded chain, with no node at all'),
  host: text('The address to listen on', 'ADDRESS', '127.0.0.1'),
  port: integer('The port to listen on; 0 takes a free one', 8545, { min: 0, max: 65535, hint: 'PORT' }),
  dialect: choice('The dialect of / and /rpc/v1', DIALECTS, 'filecoin'),
  processes: integer('Processes that share the port, to use several cores', 1, { max: 256 }),
  drainMs: integer('How long requests get to finish after SIGTERM', 25_000, { min: 0, hint: 'MS' }),
  logLevel: choice(
    'The least that is logged; debug shows every call',
    ['debug', 'info', 'warn', 'error', 'silent'],
    'info',
  ),
  logFormat: choice('auto is text on a terminal and JSON elsewhere', ['auto', 'text', 'json'], 'auto'),
}
