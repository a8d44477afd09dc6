require('hardhat').run({ scope: 'ignition', task: 'deploy' }, { modulePath: 'ignition/modules/counter.cjs' })
