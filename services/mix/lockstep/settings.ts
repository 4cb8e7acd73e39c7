import { InputError } from '#libs/input';
import { type CohortLimits, fastestClassWithin, MAX_COHORT_USERS, topCost } from '#libs/lockstep';
import { duration, integer, type SettingsOf, size, withDefault } from '#libs/settings';

export const lockstepSettings = {
  lockstepCohort: withDefault(integer(1, MAX_COHORT_USERS), '16', 'lockstep: the most users in a cohort'),
  lockstepTopRate: withDefault(
    size(),
    '5MB',
    "lockstep: the most that a member's link may carry each second, both directions together",
  ),
  lockstepSlack: withDefault(
    duration('10ms', '2s'),
    '100ms',
    'lockstep, first mix: how much later than usual a request may come before it counts as late',
  ),
  lockstepSlice: withDefault(
    duration('1s', '10m'),
    '5m',
    'lockstep, first mix: how long a cohort keeps its lanes and their keys, at most',
  ),
};

export function cohortLimitsFor(settings: SettingsOf<typeof lockstepSettings>, mixes: number): CohortLimits {
  const topClass = fastestClassWithin(settings.lockstepTopRate, mixes);
  if (topClass !== undefined) return { users: settings.lockstepCohort, topClass };
  throw new InputError(`--lockstep-top-rate must be at least ${Math.ceil(topCost(0, mixes) / 1000)}kB`);
}
