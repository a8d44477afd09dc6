// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

import {Counter} from "../contracts/Counter.sol";

interface Vm {
    function startBroadcast() external;
}

contract Deploy {
    function run() external {
        Vm(address(uint160(uint256(keccak256("hevm cheat code"))))).startBroadcast();
        new Counter().add(5);
    }
}
