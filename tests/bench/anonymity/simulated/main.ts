// Runs one attack, and prints its outcome as JSON: main.ts ATTACK TRIALS [without-rule]
import { ACTIVE, runActiveTrial } from '../active';
import { range } from '../statistics';
import { TAKE_OUT } from './rules';
import { startSimulatedStage } from './stage';

async function simulate(name, count, withoutRule) {
  const { minUsers = 1, keepsStage } = ACTIVE[name];
  const outcome = { trials: [], warnings: [] };
  if (withoutRule) TAKE_OUT[name]();
  let stage;
  for (const trial of range(count)) {
    if (!stage || !keepsStage) stage = await startSimulatedStage(`${name} ${trial}`, minUsers);
    const afterTurns = [];
    stage.onTurn = () => afterTurns.push(stage.warnings());
    outcome.trials.push(await runActiveTrial(stage, name, `${name} ${trial}`));
    outcome.warnings.push(afterTurns.length > 0 ? afterTurns : [stage.warnings()]);
  }
  return outcome;
}

const [name, count, variant] = process.argv.slice(2);
simulate(name, Number(count), variant === 'without-rule').then((outcome) =>
  console.log(JSON.stringify(outcome)),
);
