// The limit: bare node:http that parses the request and writes the bytes that it was last given by PUT.
import { createServer } from 'node:http'
import { setImmediate } from 'node:timers/promises'

let answer = Buffer.alloc(0)
let ending

function endOfTurn() {
  ending ??= setImmediate().then(() => (ending = undefined))
  return ending
}

const server = createServer((request, response) => {
  const chunks = []
  request.on('data', (chunk) => chunks.push(chunk))
  request.on('end', async () => {
    // A turn's requests go together, as in the gateway.
    await endOfTurn()
    const body = Buffer.concat(chunks)
    if (request.method === 'PUT') answer = body
    else JSON.parse(body.toString())
    response.writeHead(200, { 'content-type': 'application/json', 'content-length': answer.length }).end(answer)
  })
})

server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`))
process.on('disconnect', () => process.exit())
