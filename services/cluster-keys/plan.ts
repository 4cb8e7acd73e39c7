// What the chart asks of its key Job. The names are those of objects that the chart has made, empty.
import { z } from 'zod';
import { InputError } from '#libs/input';
import type { ValueKind } from '#libs/settings';

/** Two document classes, and `tls` for cert-validation's listener. Each has a root of its own. */
const keyClass = z.enum(['mix', 'infoservice', 'tls']);
const objectName = z.string().regex(/^[a-z0-9][a-z0-9.-]{0,252}$/);

const leafSchema = z.strictObject({
  secret: objectName,
  class: keyClass,
  commonName: z.string(),
  hosts: z.array(z.string()).default([]),
});

const planSchema = z.strictObject({
  authoritySecret: objectName,
  rootsConfigMap: objectName,
  operator: z.strictObject({ name: z.string(), country: z.string().default('') }),
  days: z.int().min(7).max(365),
  revoke: z.array(z.string().transform((text) => text.replaceAll(':', '').toLowerCase())).default([]),
  leaves: z.array(leafSchema).default([]),
  passwordSecrets: z.array(objectName).default([]),
});

export type KeyClass = z.infer<typeof keyClass>;
export type LeafPlan = z.infer<typeof leafSchema>;
export type Plan = z.infer<typeof planSchema>;

export const plan: ValueKind<Plan> = {
  placeholder: 'JSON',
  parse(text) {
    let json: unknown;
    try {
      json = JSON.parse(text);
    } catch {
      throw new InputError('it is not JSON');
    }
    const { data, error } = planSchema.safeParse(json);
    if (error === undefined) return data;
    throw new InputError(error.issues.map(({ path, message }) => `${path.join('.')}: ${message}`).join('; '));
  },
};
