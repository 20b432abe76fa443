package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/network/transport"
)

func secretCommand(a *app) *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:   "secret",
		Short: "Print a new cluster secret",
		Args:  takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			secret := transport.NewSecret()
			if out == "" || out == "-" {
				a.say("%s", secret)
				return a.emit(map[string]string{"secret": secret})
			}
			created, err := createOnce(out, secret+"\n")
			if err != nil {
				return err
			}
			if created {
				a.say("Wrote a new secret to %s.", a.shown(out))
			} else {
				a.say("%s exists, and is left as it is.", a.shown(out))
			}
			return a.emit(map[string]any{"file": out, "created": created})
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "write it to `FILE`, for its owner alone, unless that exists")
	return cmd
}

// createOnce makes a private file unless there is one. Of several programs that
// try at once, one wins and all then see the whole of its text.
func createOnce(path, text string) (created bool, err error) {
	if info, err := os.Stat(path); err == nil {
		if info.IsDir() {
			return false, fmt.Errorf("%s is a folder; name a file", path)
		}
		return false, nil
	}
	root, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return false, fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer root.Close()
	temp, err := writeTemp(root, ".", 0o600, func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	})
	if err != nil {
		return false, err
	}
	defer syncFolder(root)
	// Unlike a rename, a link never replaces a file.
	err = root.Link(temp, filepath.Base(path))
	if errors.Is(err, fs.ErrExist) {
		return false, root.Remove(temp)
	}
	return err == nil, errors.Join(err, root.Remove(temp))
}
