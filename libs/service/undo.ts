import type { RunningService } from './run';

/** Takes a step that frees something, to be run when the service stops or fails to start. */
export type Undo = (step: () => unknown) => void;

type Stoppable = Pick<RunningService, 'stop'>;

/** The steps run last first: after the service's own `stop`, if it has one, or when `assemble` fails. */
export async function startWithUndo<Service extends Omit<RunningService, 'stop'> & Partial<Stoppable>>(
  assemble: (undo: Undo) => Promise<Service>,
): Promise<Service & Stoppable> {
  const steps: (() => unknown)[] = [];
  const undoAll = async (): Promise<void> => {
    for (const step of steps.splice(0).reverse()) await step();
  };
  try {
    const service = await assemble((step) => steps.push(step));
    const stop = async (): Promise<void> => {
      try {
        await service.stop?.();
      } finally {
        await undoAll();
      }
    };
    return { ...service, stop };
  } catch (error) {
    await undoAll();
    throw error;
  }
}
