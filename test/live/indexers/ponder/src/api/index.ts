import { db } from 'ponder:api'
import { rows } from 'ponder:schema'
import { Hono } from 'hono'

export default new Hono().get('/rows', async (c) => c.json((await db.select().from(rows)).map(({ row }) => row)))
