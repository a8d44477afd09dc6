"""Uses an endpoint through web3.py, and prints what it saw as JSON. Its argument is a contract's ABI and bytecode."""

import json
import os
import sys

from eth_account import Account
from web3 import HTTPProvider, Web3
from web3.middleware import SignAndSendRawMiddlewareBuilder

account = Account.from_key(os.environ["PRIVATE_KEY"])
w3 = Web3(HTTPProvider(os.environ["RPC_URL"]))
w3.middleware_onion.inject(SignAndSendRawMiddlewareBuilder.build(account), layer=0)
w3.eth.default_account = account.address


def mined(tx_hash):
    return w3.eth.wait_for_transaction_receipt(tx_hash, timeout=600, poll_latency=0.25)


def failure(action):
    try:
        action()
    except Exception as error:
        return {"name": type(error).__name__, "text": str(error)}


factory = w3.eth.contract(**json.loads(sys.argv[1]))
probe = factory(address=mined(factory.constructor().transact()).contractAddress)
marks = probe.events.Mark.create_filter(from_block="latest")
receipt = mined(probe.functions.store(42).transact())
simulation = {"blockStateCalls": [{"calls": [{"to": probe.address, "data": probe.encode_abi("stored")}]}]}
payment = {"to": account.address, "gas": 10_000_000}

seen = {
    "stored": probe.functions.stored().call(),
    "logged": [log.args.id for log in probe.events.Mark.get_logs(from_block=receipt.blockNumber)],
    "filtered": [log.args.id for log in marks.get_all_entries()],
    "isInBlock": receipt.transactionHash in [tx.hash for tx in w3.eth.get_block(receipt.blockHash, True).transactions],
    "overridden": probe.functions.stored().call(
        state_override={probe.address: {"stateDiff": {f"0x{0:064x}": f"0x{7:064x}"}}}
    ),
    "simulated": Web3.to_int(w3.eth.simulate_v1(simulation, "latest")[0]["calls"][0]["returnData"]),
    "reason": failure(probe.functions.fail(0).call),
    "custom": failure(probe.functions.fail(1).transact),
    "usedNonce": failure(lambda: w3.eth.send_transaction({**payment, "nonce": 0})),
    "unknown": failure(lambda: w3.eth.get_transaction_receipt(bytes(32))),
}
print(json.dumps(seen))
