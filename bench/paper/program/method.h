/* A method: a way of coding the rows, and the distance computer through which the graph measures
 * them. */
#ifndef FLASH_PAPER_METHOD_H
#define FLASH_PAPER_METHOD_H

#include "core/coding/distance.h"
#include "vectors.h"

/* The paper's R, which is also what the index's default of m = 16 gives. */
#define NEIGHBOURS FLASH_GROUP_LANES

/* Zero where a method has no such number, or is to choose it. */
typedef struct CodeShape
{
	int subspaces;
	int components;
} CodeShape;

typedef struct Method Method;

struct Method
{
	const Vectors *base;
	CodeShape shape;
	FlashDistanceComputer computer;
	const uint8_t *node_codes; /* for each row, what its node holds */
	const int *order;          /* the row at each position of those, if they were reordered */
	size_t outside_bytes;      /* of the model, and of codes that are kept outside the nodes */
	double scale;              /* the distance computer's units in a unit of squared distance */
	bool precise;              /* only near ties can be misordered, so little needs reranking */

	/* Two savings that a baseline can be denied, to see what they are worth. */
	bool prefetch;            /* fetch the codes of a whole list before measuring any */
	bool keep_edge_distances; /* do not measure a list from its owner again to prune it */

	/* Set by the graph: the memory that its nodes lie in. */
	const uint8_t *arena;
	size_t arena_size;

	/* Declare a table to be one that walks look up; optional. */
	void (*dedicate)(uint8_t *table);

	/* Make such a table for any vector. One thread at a time may. */
	void (*vector_table)(Method *method, const float *vector, uint8_t *table);

	/* As FlashModelHeader.spacing. */
	float (*spacing)(const Method *method);
};

/* Train a method on `base`, and encode every row. */
typedef Method *(*MethodMaker)(const Vectors *base, CodeShape shape, const FlashKernels *kernels);

static inline const uint8_t *
flash_method_code(const Method *method, size_t row)
{
	return method->node_codes + row * method->computer.code_bytes;
}

static inline size_t
flash_method_row(const Method *method, size_t position)
{
	return method->order ? (size_t) method->order[position] : position;
}

#endif
