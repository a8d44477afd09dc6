// Replicas in a process apart from the node's. Sent settings, it starts one and tells its URL. Sent none, it closes it.

// The build, since tsx adds work to every closure.
import { startServer } from 'fevm-gateway/node'

let replica
process.on('message', async ({ settings }) => {
  await replica?.close()
  replica = settings && (await startServer(settings))
  process.send({ url: replica?.url })
})
process.on('disconnect', () => process.exit())
