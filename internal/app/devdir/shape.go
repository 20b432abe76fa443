package devdir

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/d3store/d3store/internal/app/transfer"
)

const (
	shapeFile   = "dev.json"
	shapeFormat = 1
)

// Shape is a number of racks, and the number of nodes in each.
type Shape struct {
	Racks int `json:"racks"`
	Nodes int `json:"nodes"`
}

type storedShape struct {
	Format int `json:"format"`
	Shape
}

// LoadShape returns the shape that was saved in dir, if there is one.
func LoadShape(dir string) (shape Shape, found bool, err error) {
	path := filepath.Join(dir, shapeFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Shape{}, false, nil
	}
	if err != nil {
		return Shape{}, false, err
	}
	var stored storedShape
	if err := json.Unmarshal(data, &stored); err != nil {
		return Shape{}, false, fmt.Errorf("%s is damaged: %w; delete it, and give --racks and --nodes as before", path, err)
	}
	if stored.Format > shapeFormat {
		return Shape{}, false, fmt.Errorf("%s has format %d, but this d3ctl knows only %d; use a newer one", path, stored.Format, shapeFormat)
	}
	return stored.Shape, true, nil
}

// SaveShape replaces the shape in dir, in one step.
func SaveShape(ctx context.Context, dir string, shape Shape) error {
	return transfer.Save(ctx, filepath.Join(dir, shapeFile), 0o666, func(w io.Writer) error {
		return json.NewEncoder(w).Encode(storedShape{Format: shapeFormat, Shape: shape})
	})
}
