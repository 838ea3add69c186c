// GoogleTest and RapidCheck, as the tests use them.
#pragma once

#include <gtest/gtest.h>
#include <rapidcheck.h>

// RC_ASSERT reports through RapidCheck, which prints the seed and the smallest failing input.
#define EXPECT_PROPERTY(...) EXPECT_TRUE(rc::check(__VA_ARGS__))
