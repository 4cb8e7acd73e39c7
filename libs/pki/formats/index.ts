// The files that hold certificates and keys: PEM, PKCS#7 and AN.ON's XML.
export { writeCertPathXml } from './cert-path-xml';
export { detailsOf, summaryOf } from './describe';
export * from './identity';
export * from './input';
export { certificatesToPem, crlToPem, fromBase64, pemBlocks, privateKeyToPem, toPem } from './pem';
