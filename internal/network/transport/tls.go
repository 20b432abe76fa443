package transport

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"math/big"
	"time"
)

// authorityLabel is part of the wire protocol: peers that differ in it derive
// different keys from one secret.
const authorityLabel = "d3store tls authority v1"

// newTLSConfig returns a configuration for both ends of a connection.
//
// Each secret yields a signing key, its authority. The process makes up one key
// of its own and presents a certificate for it from every authority. A peer
// needs to recognise only one of them, so any shared secret will do.
func newTLSConfig(secrets []string) (*tls.Config, error) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	identity := tls.Certificate{PrivateKey: private}
	var authorities []ed25519.PublicKey
	for _, secret := range secrets {
		seed, err := hkdf.Key(sha256.New, []byte(secret), nil, authorityLabel, ed25519.SeedSize)
		if err != nil {
			return nil, err
		}
		authority := ed25519.NewKeyFromSeed(seed)
		certificate, err := certify(public, authority)
		if err != nil {
			return nil, err
		}
		identity.Certificate = append(identity.Certificate, certificate)
		authorities = append(authorities, authority.Public().(ed25519.PublicKey))
	}
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{identity},
		ClientAuth:                  tls.RequireAnyClientCert,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
		InsecureSkipVerify:          true, //nolint:gosec // VerifyConnection replaces the checks of host name and date.
		VerifyConnection: func(state tls.ConnectionState) error {
			return verifyPeer(state.PeerCertificates, authorities)
		},
	}, nil
}

// certify returns a certificate for a key, signed by an authority. It never expires.
func certify(key ed25519.PublicKey, authority ed25519.PrivateKey) ([]byte, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: "d3store"},
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
	}
	return x509.CreateCertificate(rand.Reader, template, template, key, authority)
}

// verifyPeer accepts a peer if one of the authorities has signed a certificate for the
// peer's key.
func verifyPeer(presented []*x509.Certificate, authorities []ed25519.PublicKey) error {
	if len(presented) == 0 || len(presented) > maxSecrets {
		return errDifferentSecrets
	}
	// TLS proves only that the peer holds the first certificate's key. One for
	// any other key may have been copied from a member, and counts for nothing.
	proven, ok := presented[0].PublicKey.(ed25519.PublicKey)
	if !ok {
		return errDifferentSecrets
	}
	for _, certificate := range presented {
		if !proven.Equal(certificate.PublicKey) {
			continue
		}
		for _, authority := range authorities {
			if ed25519.Verify(authority, certificate.RawTBSCertificate, certificate.Signature) {
				return nil
			}
		}
	}
	return errDifferentSecrets
}

// configFor returns the TLS configuration for a protocol. It names the protocol inside the
// handshake, so that a change to the unprotected greeting cannot steer a connection to
// another.
func (s *Secrets) configFor(p protocol) *tls.Config {
	config := s.config.Clone()
	config.NextProtos = []string{"d3store-" + p.String()}
	return config
}
