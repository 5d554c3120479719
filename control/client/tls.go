package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/waymark-net/waymark/internal/certs"
)

// LoadTLS reads a client's certificate and key, and the certificate of the CA that it trusts, from PEM
// files. KeyFile is empty if certFile holds the key too, as those of `waymark certs` do.
func LoadTLS(certFile, keyFile, caFile string) (*tls.Config, error) {
	id, err := certs.Files{Cert: certFile, Key: keyFile, CA: caFile}.Load()
	if err != nil {
		return nil, err
	}
	// Otherwise a certificate from another CA would not be sent, and the refusal would say that there was none.
	own := func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &id.Certificate, nil }
	return &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: id.CAs, GetClientCertificate: own}, nil
}

// DialTLS connects to a forwarder's `control.listen`, which is a host and a port.
func DialTLS(ctx context.Context, address string, config *tls.Config) (*Client, error) {
	if err := probeTLS(ctx, address, config); err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
			return nil, fmt.Errorf("the forwarder at %s refused the certificate: %w", address, op.Err)
		}
		return nil, fmt.Errorf("cannot reach a forwarder at %s: %w", address, err)
	}
	return connect("passthrough:///"+address, grpc.WithTransportCredentials(credentials.NewTLS(config)), grpc.WithNoProxy())
}

// probeTLS waits for the server to speak, because in TLS 1.3 only that shows that it accepts the client.
func probeTLS(ctx context.Context, address string, config *tls.Config) error {
	config = config.Clone()
	config.NextProtos = []string{"h2"}
	conn, err := (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_, err = conn.Read(make([]byte, 1))
	return err
}
