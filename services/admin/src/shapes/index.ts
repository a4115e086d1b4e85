// What the API answers with. Each shape gives a type for clients and a named schema in the OpenAPI document.
export * from './access.ts';
export * from './answers.ts';
export * from './audit.ts';
export * from './encryption.ts';
export * from './groups.ts';
export * from './history.ts';
export * from './inventories.ts';
export * from './keys.ts';
export * from './node.ts';
export * from './people.ts';
export * from './policy.ts';
export * from './requests.ts';
export * from './reviews.ts';
export * from './sessions.ts';
export * from './targets.ts';
export * from './users.ts';
export * from './webhooks.ts';
