// SPDX-License-Identifier: MIT
pragma solidity ^0.8.20;

/// Thousands of slots, as neighbours and scattered.
contract Storage {
    uint256[] public list;
    mapping(uint256 => uint256) public table;

    function grow(uint256 count) external {
        for (uint256 i; i < count; i++) {
            table[list.length] = i + 1;
            list.push(i + 1);
        }
    }

    function sumList(uint256 count) external view returns (uint256 sum) {
        for (uint256 i; i < count; i++) sum += list[i];
    }

    function sumTable(uint256 count) external view returns (uint256 sum) {
        for (uint256 i; i < count; i++) sum += table[i];
    }

    function raise(uint256 count) external {
        for (uint256 i; i < count; i++) table[i]++;
    }

    /// The FEVM writes its storage out before it looks at a contract's code.
    function raiseAndLook(uint256 count) external returns (uint256 size) {
        for (uint256 i; i < count; i++) {
            table[i]++;
            assembly {
                size := add(size, extcodesize(address()))
            }
        }
    }

    /// Whether a sum fits in so much gas.
    function sumWithin(uint256 count, uint256 gas) external view returns (bool ok) {
        (ok, ) = address(this).staticcall{gas: gas}(abi.encodeCall(this.sumList, (count)));
    }

    /// As batch jobs do, it works while gas is left.
    function raiseWhileGasLasts(uint256 count) external returns (uint256 done) {
        for (; done < count && gasleft() > 100_000_000; done++) table[done]++;
        require(done == count, "stopped early");
    }
}
