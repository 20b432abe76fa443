package sigv4

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// maxSignedHeaders bounds the canonical request, which repeats each one's value.
const maxSignedHeaders = 1000

// Claim is who says that they signed a request, and how.
type Claim struct {
	ID        string
	Scope     Scope
	Signed    []string
	Signature string
}

// ParseHeader reads an Authorization header that begins with Algorithm.
func ParseHeader(header string) (Claim, error) {
	fields := map[string]string{}
	for field := range strings.SplitSeq(strings.TrimPrefix(header, Algorithm), ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(field), "=")
		fields[name] = value
	}
	return parse(fields["Credential"], fields["SignedHeaders"], fields["Signature"])
}

// ParseQuery reads the query of a presigned URL.
func ParseQuery(query url.Values) (Claim, error) {
	if query.Get("X-Amz-Algorithm") != Algorithm {
		return Claim{}, errors.New("X-Amz-Algorithm must be " + Algorithm)
	}
	return parse(query.Get("X-Amz-Credential"), query.Get("X-Amz-SignedHeaders"), query.Get("X-Amz-Signature"))
}

func parse(credential, signed, signature string) (Claim, error) {
	parts := strings.Split(credential, "/")
	if len(parts) != 5 || parts[3] != "s3" || parts[4] != "aws4_request" || len(parts[2]) > 64 {
		return Claim{}, fmt.Errorf("the credential %.120q is not of the form KEY/YYYYMMDD/REGION/s3/aws4_request", credential)
	}
	claim := Claim{
		ID:        strings.TrimSpace(parts[0]),
		Scope:     Scope{Date: parts[1], Region: parts[2]},
		Signed:    strings.SplitN(signed, ";", maxSignedHeaders),
		Signature: signature,
	}
	unique := slices.Compact(slices.Sorted(slices.Values(claim.Signed)))
	switch {
	case !slices.Contains(claim.Signed, "host"):
		return Claim{}, errors.New("the signed headers must include host")
	case len(unique) != len(claim.Signed) || signed != strings.ToLower(signed):
		return Claim{}, errors.New("the signed headers must be named once each, in lower case")
	case signature == "":
		return Claim{}, errors.New("the signature is missing")
	}
	return claim, nil
}
