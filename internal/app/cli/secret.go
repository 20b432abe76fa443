package cli

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/pflag"

	"github.com/d3store/d3store/internal/network/transport"
)

// maxSecretBytes stops a wrong path, such as a disk image's, from being read whole.
const maxSecretBytes = 64 << 10

// Secret is where the cluster's secret comes from: --secret-file, or else
// D3_SECRET. No flag takes the secret itself, since ps would show it.
type Secret struct{ file string }

// AddFlag adds --secret-file.
func (s *Secret) AddFlag(flags *pflag.FlagSet) {
	flags.StringVar(&s.file, "secret-file", "", "`FILE` with the cluster's secret; or put the secret in D3_SECRET")
}

// Text returns the text that holds the secrets, or "" if none was given.
func (s *Secret) Text() (string, error) {
	source := "D3_SECRET"
	text := trim(os.Getenv(source))
	if s.file != "" {
		var err error
		text, err = readSecretFile(s.file)
		if err != nil {
			return "", fmt.Errorf("read the secret: %w", err)
		}
		source = s.file
	} else if text == "" {
		return "", nil
	}
	secrets, err := transport.ParseSecrets(text)
	switch {
	case err != nil:
		return "", fmt.Errorf("%s: %w", source, err)
	case secrets == nil:
		// Going on would turn TLS off for someone who asked for it.
		return "", fmt.Errorf("%s holds no secret; copy the cluster's there, or make one with `d3ctl secret`", source)
	}
	return text, nil
}

func readSecretFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxSecretBytes+1))
	if len(data) > maxSecretBytes {
		return "", fmt.Errorf("%s is too large to be a secret file; check the path", path)
	}
	return string(data), err
}
