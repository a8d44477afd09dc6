// SPDX-License-Identifier: MIT
pragma solidity ^0.8.20;

import "filecoin-solidity-api/contracts/v0.8/DataCapAPI.sol";
import "filecoin-solidity-api/contracts/v0.8/MarketAPI.sol";
import "filecoin-solidity-api/contracts/v0.8/MinerAPI.sol";
import "filecoin-solidity-api/contracts/v0.8/PowerAPI.sol";
import "filecoin-solidity-api/contracts/v0.8/PrecompilesAPI.sol";
import "filecoin-solidity-api/contracts/v0.8/SendAPI.sol";

/// Reaches Filecoin's built-in actors as applications do.
contract Actors {
    function owner(CommonTypes.FilActorId miner) external view returns (int256, MinerTypes.GetOwnerReturn memory) {
        return MinerAPI.getOwner(miner);
    }

    function available(CommonTypes.FilActorId miner) external view returns (int256, CommonTypes.BigInt memory) {
        return MinerAPI.getAvailableBalance(miner);
    }

    function power(uint64 miner) external view returns (int256, PowerTypes.MinerRawPowerReturn memory) {
        return PowerAPI.minerRawPower(miner);
    }

    function escrow(bytes calldata party) external view returns (int256, MarketTypes.GetBalanceReturn memory) {
        return MarketAPI.getBalance(CommonTypes.FilAddress(party));
    }

    function dealClient(uint64 deal) external view returns (int256, uint64) {
        return MarketAPI.getDealClient(deal);
    }

    function dataCapName() external view returns (int256, string memory) {
        return DataCapAPI.name();
    }

    function resolve(address party) external view returns (uint64 id, bytes memory delegated) {
        id = PrecompilesAPI.resolveEthAddress(party);
        delegated = PrecompilesAPI.lookupDelegatedAddress(id);
    }

    function payId(CommonTypes.FilActorId to) external payable returns (int256) {
        return SendAPI.send(to, msg.value);
    }

    function pay(bytes calldata to) external payable returns (int256) {
        return SendAPI.send(CommonTypes.FilAddress(to), msg.value);
    }

    function addEscrow(bytes calldata party) external payable returns (int256 exitCode) {
        (exitCode, ) = MarketAPI.addBalance(CommonTypes.FilAddress(party), msg.value);
        require(exitCode == 0);
    }

    /// Pays an address, and shows the actor that it then has.
    function payAndResolve(bytes calldata to) external payable returns (uint64 id, uint256 balance, bytes memory delegated) {
        require(SendAPI.send(CommonTypes.FilAddress(to), msg.value) == 0);
        id = PrecompilesAPI.resolveAddress(CommonTypes.FilAddress(to));
        return (id, address((uint160(0xff) << 152) | id).balance, PrecompilesAPI.lookupDelegatedAddress(id));
    }

    function forward(address to, bytes calldata input) external payable returns (bool, bytes memory) {
        return to.call{value: msg.value}(input);
    }

    /// Its parameters are the exit code that it gives.
    function handle_filecoin_method(uint64, uint64 codec, bytes calldata params) external pure returns (uint32, uint64, bytes memory) {
        return (params.length > 0 ? uint8(params[0]) : 0, codec, params);
    }

    function precompile(uint8 number, bytes calldata input) external returns (bool, bytes memory) {
        return address((uint160(0xfe) << 152) | number).delegatecall(input);
    }
}
