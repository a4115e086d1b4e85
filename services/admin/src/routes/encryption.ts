import { exportRecording } from '@sallyport/store';
import { byId } from '../fields.ts';
import { found, route } from '../route.ts';
import * as shapes from '../shapes/index.ts';
import { streamed } from '../streamed.ts';

const EXPORT_TYPE = 'application/x-ndjson';

export const encryptionRoutes = [
  route({
    id: 'exportEncryptedRecording',
    method: 'GET',
    path: '/v1/recordings/:id/encrypted',
    access: 'auditor',
    summary: 'One recording as a file that only its offline keys open; 409 if it has none',
    params: byId,
    idOf: 'recording',
    produces: [EXPORT_TYPE],
    async handle({ gateway: { store }, params, actor, reply }) {
      const recording = found(await store.recordings.get(params.id), `recording ${params.id}`);
      const { id, session, user } = recording;
      // Nothing is sent yet, so an export that is refused is not logged as a view.
      const content = await streamed(EXPORT_TYPE, exportRecording(store, recording));
      await store.append({ type: 'recording.view', actor, recording: id, session, user, encrypted: true });
      reply.header('content-disposition', 'attachment; filename="recording.sallyport"');
      return content;
    },
  }),
  route({
    id: 'getEncryption',
    method: 'GET',
    path: '/v1/encryption',
    access: 'auditor',
    summary: 'The offline keys, and how many recordings are still plain text',
    response: shapes.encryption,
    handle: ({ gateway }) => gateway.store.encryption.status(),
  }),
  route({
    id: 'encryptRecordings',
    method: 'POST',
    path: '/v1/recordings/encrypt',
    access: 'admin',
    summary: 'Encrypt the recordings of earlier releases. It answers when all are done; 409 while an older node runs',
    response: shapes.encryptionRun,
    async handle({ gateway, actor, record }) {
      await record('recordings.encrypt');
      return gateway.store.encryption.encryptAll(actor);
    },
  }),
];
